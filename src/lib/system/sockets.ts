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
export function tcpSockets(pid: number | 'self' = 'self'): TcpSocket[] {
  const tables = ['tcp', 'tcp6'].map((name) => readIfPresent(`/proc/${pid}/net/${name}`) ?? '').join('');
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
export function httpStatus({ timeoutMs, preface, ...target }: HttpProbe): Promise<number | undefined> {
  return new Promise((resolve) => {
    const createConnection = (): Socket => {
      const socket = connect({ host: target.host, port: target.port, timeout: timeoutMs });
      if (preface) socket.write(preface);
      return socket;
    };
    const probe = request({ ...target, createConnection, timeout: timeoutMs }, (response) => {
      resolve(response.statusCode);
      response.on('error', () => {}).resume();
      setTimeout(() => probe.destroy(), 500).unref();
    });
    probe.on('socket', (socket) => probe.on('response', () => socket.unref()));
    probe.on('timeout', () => probe.destroy()).on('error', () => resolve(undefined));
    probe.end();
  });
}
