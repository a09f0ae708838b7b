/** Who is signed in: with a tenant's key, the admin key, or both. */

import { ApiError, Client } from "../client.js";
import { stored } from "../ui/storage.js";

// The admin key is forgotten with its tab.
const credentials = { tenant: stored("key"), admin: stored("admin-key", "sessionStorage") };
const base = new URL(".", location.href);

/** @typedef {keyof typeof credentials} Role */

/** A client that signs out when its key stops working. */
class SessionClient extends Client {
  /** @param {Role} role @param {string} credential */
  constructor(role, credential) {
    super({ url: base, credential });
    this.role = role;
  }

  /** @override @param {Parameters<Client["fetch"]>} request */
  async fetch(...request) {
    try {
      return await super.fetch(...request);
    } catch (error) {
      if (error instanceof ApiError && error.status === 401) {
        credentials[this.role].set(null);
        dispatchEvent(new CustomEvent("session", { detail: `You were signed out: ${error.message}.` }));
      }
      throw error;
    }
  }
}

/** @param {Role} role @returns {Client | undefined} */
export function clientFor(role) {
  const credential = credentials[role].get();
  return credential ? new SessionClient(role, credential) : undefined;
}

/** Finds out which kind of key it is, and keeps it. @param {string} credential @returns {Promise<Role>} */
export async function signIn(credential) {
  if (!/^[!-~ ]+$/.test(credential)) throw new Error("That is not a key.");
  const client = new Client({ url: base, credential });
  const role = await client.request("GET", "v1/assistants?limit=1").then(
    () => /** @type {Role} */ ("tenant"),
    async (error) => {
      if (error.status !== 403 || error.code !== "forbidden") throw error;
      await client.request("GET", "v1/deployment");
      return /** @type {Role} */ ("admin");
    },
  );
  credentials[role].set(credential);
  return role;
}

export function signOut() {
  Object.values(credentials).forEach((credential) => credential.set(null));
  dispatchEvent(new CustomEvent("session"));
}
