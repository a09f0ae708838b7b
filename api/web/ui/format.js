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
