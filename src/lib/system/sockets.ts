import { readdirSync, readlinkSync } from 'node:fs';
import { request } from 'node:http';
import { connect, createServer, type Socket } from 'node:net';
import { readIfPresent } from './files.ts';

export interface TcpSocket {
  isLoopback: boolean;
  localPort: number;
  remotePort: number;
  state: 'listening' | 'open' | 'closing';
  uid: number;
  inode: string;
}

const STATES: Record<string, TcpSocket['state']> = { '0A': 'listening', '01': 'open', '02': 'open' };

/** 127.x.x.x and ::1, as the kernel prints them. */
const LOOPBACK = /^(\w{6}7F|0{16}FFFF0000\w{6}7F|0{24}01000000)$/;

/** Those of the network that this process, or another, is in. */
export const tcpSockets = (pid: number | 'self' = 'self'): TcpSocket[] => socketsOf('tcp', pid);

/** Those that wait for anybody, in the network of that process. */
export const listeners = (protocol: 'tcp' | 'udp', pid: number | 'self' = 'self'): TcpSocket[] =>
  socketsOf(protocol, pid).filter(({ state, remotePort }) =>
    protocol === 'tcp' ? state === 'listening' : remotePort === 0,
  );

function socketsOf(protocol: string, pid: number | 'self'): TcpSocket[] {
  const tables = [protocol, `${protocol}6`]
    .map((name) => readIfPresent(`/proc/${pid}/net/${name}`) ?? '')
    .join('');
  const rows = tables.matchAll(/^ *\d+: (\w+):(\w+) \w+:(\w+) (\w+) \S+ \S+ \S+ +(\d+) +\d+ (\d+)/gm);
  return Array.from(rows, ([, address = '', local = '', remote = '', state = '', uid, inode = '']) => ({
    isLoopback: LOOPBACK.test(address),
    localPort: parseInt(local, 16),
    remotePort: parseInt(remote, 16),
    state: STATES[state] ?? 'closing',
    uid: Number(uid),
    inode,
  }));
}

export function listeningPorts(keep: (socket: TcpSocket) => boolean): number[] {
  const sockets = tcpSockets().filter((socket) => socket.state === 'listening' && keep(socket));
  return [...new Set(sockets.map(({ localPort }) => localPort))];
}

/** Undefined when the process belongs to another user, whose descriptors are hidden. */
export function socketInodes(pid: number): Set<string> | undefined {
  try {
    const links = readdirSync(`/proc/${pid}/fd`).map((fd) => `/proc/${pid}/fd/${fd}`);
    return new Set(links.map((link) => /^socket:\[(\d+)/.exec(readlinkSync(link))?.[1] ?? ''));
  } catch {
    return undefined;
  }
}

export function accepts(host: string, port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({ host, port, timeout: 2000 });
    const finish = (accepted: boolean) => (): void => {
      socket.destroy();
      resolve(accepted);
    };
    socket.on('connect', finish(true)).on('error', finish(false)).on('timeout', finish(false));
  });
}

export function canListen(host: string, port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().on('error', () => resolve(false));
    server.listen({ host, port }, () => server.close(() => resolve(true)));
  });
}

export interface HttpProbe {
  host: string;
  port: number;
  path: string;
  headers: Record<string, string>;
  timeoutMs: number;
  /** Sent before the request. */
  preface?: string;
}

/** The status of a GET request, or undefined without an answer. */
export const httpStatus = async (probe: HttpProbe): Promise<number | undefined> =>
  (await httpHead(probe))?.status;

export function httpHead({
  timeoutMs,
  preface,
  ...target
}: HttpProbe): Promise<{ status?: number; location?: string } | undefined> {
  return new Promise((resolve) => {
    const createConnection = (): Socket => {
      const socket = connect({ host: target.host, port: target.port, timeout: timeoutMs });
      if (preface) socket.write(preface);
      return socket;
    };
    const probe = request({ ...target, createConnection, timeout: timeoutMs }, (response) => {
      resolve({ status: response.statusCode, location: response.headers.location });
      response.on('error', () => {}).resume();
      setTimeout(() => probe.destroy(), 500).unref();
    });
    probe.on('socket', (socket) => probe.on('response', () => socket.unref()));
    probe.on('timeout', () => probe.destroy()).on('error', () => resolve(undefined));
    probe.end();
  });
}
