// Node-RED at its leanest: no editor, no HTTP routes, no telemetry and no installing of modules.
const net = require("node:net");

// The MQTT nodes have no setting for TCP_NODELAY, so it is set on every socket that the process opens.
if (process.argv.includes("noDelay=true")) {
  const connect = net.Socket.prototype.connect;
  net.Socket.prototype.connect = function (...options) {
    return connect.apply(this, options).setNoDelay(true);
  };
}

module.exports = {
  uiHost: "127.0.0.1",
  httpAdminRoot: false,
  httpNodeRoot: false,
  disableEditor: true,
  credentialSecret: false,
  telemetry: { enabled: false, updateNotification: false },
  externalModules: { autoInstall: false, palette: { allowInstall: false }, modules: { allowInstall: false } },
};
