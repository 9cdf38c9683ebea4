/** Of databases, caches, queues and mail servers, which developers publish for their own tools. */
const BACKING = [
  22, 25, 1025, 1433, 1521, 1883, 2181, 3306, 4222, 5432, 5672, 6379, 6432, 9042, 9092, 11211, 26257, 27017,
  33060,
];
/** Of FTP, DNS, mail, LDAP, chat, FastCGI, streams, games and torrents, and SSH's usual stand-ins. */
const OTHER_PROTOCOLS = [
  20, 21, 23, 53, 110, 139, 143, 222, 389, 445, 465, 554, 587, 636, 853, 993, 995, 1110, 1935, 2022, 2222,
  2525, 3478, 4190, 5060, 5222, 5269, 5900, 6667, 6697, 6881, 8554, 8883, 10022, 22000, 22222, 25565, 25575,
  50051, 51413, 64738,
];
const DEBUGGERS = [5005, 5678, 5858, 9229, 9230];
/** HTTP, but for a monitor. */
const METRICS = [2019, 9090, 9091, 9100, 9464];
const USUAL = [8080, 3000, 8000, 5000];

export const isBackingPort = (port: number | undefined): boolean => BACKING.includes(port ?? 0);

export const isMetricsPort = (port: number): boolean => METRICS.includes(port);

export const maySpeakHttp = (port: number | undefined): boolean =>
  !isBackingPort(port) && !OTHER_PROTOCOLS.includes(port ?? 0);

/** The lower, the likelier it is that visitors belong there. */
export function portRank(port = 0): number {
  if (!maySpeakHttp(port)) return 4;
  if (port % 1000 === 443 || DEBUGGERS.includes(port)) return 3;
  return port === 80 ? 1 : 2;
}

/** An image lists its ports in no order that means something. */
export function likeliestExposed(ports: number[]): number | undefined {
  const rank = (port: number): number =>
    portRank(port) + (isMetricsPort(port) ? 0.5 : USUAL.includes(port) ? 0 : 0.1);
  return ports.filter(maySpeakHttp).sort((one, other) => rank(one) - rank(other) || one - other)[0];
}
