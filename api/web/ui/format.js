/** Numbers and times, as people read them. */

/** @param {number | null | undefined} value */
export const number = (value) => value?.toLocaleString() ?? "";

/** @param {number} count @param {string} noun */
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

/** A call can cost a hundredth of a cent. @param {number | null | undefined} dollars */
export function money(dollars) {
  if (dollars == null) return "";
  const digits =
    dollars > 0 && dollars < 0.1
      ? { maximumSignificantDigits: 2 }
      : { minimumFractionDigits: 2, maximumFractionDigits: 2 };
  return `$${dollars.toLocaleString(undefined, digits)}`;
}

/** @param {string} time */
export const when = (time) =>
  new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

/** `timed_out` becomes "timed out". @param {string} word */
export const spaced = (word) => word.replaceAll("_", " ");

/** With seconds, since things that happen to an ask are close together. @param {string} time */
export const moment = (time) =>
  new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 1) return `${Math.max(0, Math.round(seconds * 1000))} ms`;
  if (seconds < 120) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/** Gives the seconds between two times, or until now. @param {string} start @param {string | null} [end] */
export const elapsed = (start, end) => ((end ? Date.parse(end) : Date.now()) - Date.parse(start)) / 1000;
