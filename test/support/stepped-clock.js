// Preloaded into a sidecar: each SIGUSR2 sets its clock back by an hour, or right again.
const SystemDate = Date;
let offset = 0;
process.on('SIGUSR2', () => {
  offset = offset === 0 ? -3_600_000 : 0;
});
const now = () => SystemDate.now() + offset;
globalThis.Date = new Proxy(SystemDate, {
  construct: (_, args) => new SystemDate(...(args.length > 0 ? args : [now()])),
  get: (_, name) => (name === 'now' ? now : SystemDate[name]),
});
