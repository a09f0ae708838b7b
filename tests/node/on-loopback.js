/** Loaded ahead of a server that would listen on every interface, to keep it to this machine. */

import { Server } from "node:net";

const { listen } = Server.prototype;
Server.prototype.listen = function (port, callback) {
  return listen.call(this, port, "127.0.0.1", () => (console.log("listening"), callback()));
};
