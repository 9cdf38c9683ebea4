const { createServer } = require('node:http');
const { connect } = require('node:net');

createServer((request, response) => {
  const redis = connect(6379, 'redis');
  redis.on('error', () => response.writeHead(503).end('Redis is not there\n'));
  redis.once('data', (reply) => {
    redis.end();
    response.end(`${process.env.GREETING}, visitor ${reply.toString().slice(1).trim()}\n`);
  });
  redis.write('INCR visitors\r\n');
}).listen(3000);
