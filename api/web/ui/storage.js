/** The browser's storage, which a user may have turned off. Then nothing is remembered, and all else works. */

/** @param {string} key @param {"localStorage" | "sessionStorage"} [place] */
export function stored(key, place = "localStorage") {
  /** @type {string | null} */
  let inMemory = null;
  return {
    get() {
      try {
        return window[place].getItem(`askd:${key}`);
      } catch {
        return inMemory;
      }
    },
    /** @param {string | null} value */
    set(value) {
      try {
        if (value) window[place].setItem(`askd:${key}`, value);
        else window[place].removeItem(`askd:${key}`);
      } catch {
        inMemory = value;
      }
    },
  };
}
