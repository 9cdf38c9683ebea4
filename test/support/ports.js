import { run } from './shell.js';

const ASK = `const [protocol, port] = process.argv.slice(1);
const socket = protocol === 'udp' ? require('dgram').createSocket('udp4') : require('net').connect(port, '127.0.0.1');
if (protocol === 'udp') socket.send('?', port, '127.0.0.1');
const end = (said) => (process.stdout.write(said), process.exit());
socket.on('message', end).on('data', end).on('error', ({ code }) => end(code)).on('close', () => end('closed'));
setTimeout(end, 10000, 'silent');`;

/** What fixtures/echo.cjs says at that port of the server. */
export const askPort = async (server, port, protocol = 'tcp') =>
  (await run(server.onNetwork([process.execPath, '-e', ASK, protocol, String(port)]))).stdout;
