/** What the pages of asks have in common: where they read from, and how they say what became of one. */

import { badge } from "../../ui/controls.js";
import { counted, duration, elapsed, spaced } from "../../ui/format.js";

/** @typedef {{ isAdmin: boolean, api: string, page: string }} Scope The starts of the API's paths, and of the app's addresses. */

/** @type {Scope} */
export const TENANT = { isAdmin: false, api: "v1", page: "#" };
/** @type {Scope} */
export const ADMIN = { isAdmin: true, api: "v1/deployment", page: "#/admin" };

/** @type {Record<string, string>} */
const TONES = { completed: "good", failed: "bad", queued: "warn", waiting: "warn" };

/** @param {string} status */
export const statusBadge = (status) => badge(status, TONES[status]);

/** An id ends in its random part. @param {string} id */
export const shortId = (id) => id.slice(-6);

/** Says what an ask is doing, or why it has no answer. @param {any} ask */
export function why({ status, step, error, waiting_for, pending, attempt, created_at }) {
  const parts = [
    waiting_for && `Waiting for ${waiting_for.message}`,
    ...pending.map((/** @type {any} */ { name, needs }) => `${name} needs its ${needs}`),
    error && `${error.code}: ${error.message}`,
    step &&
      !waiting_for &&
      `${step === "tools" ? "Running tools" : `Still ${spaced(step)}`} after ${duration(elapsed(created_at))}`,
    status === "completed" && attempt > 1 && `After ${counted(attempt, "attempt")}`,
  ];
  return parts.filter(Boolean).join(" · ");
}
