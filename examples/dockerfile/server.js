const { readFileSync } = require('node:fs');
const { createServer } = require('node:http');

const builtAt = readFileSync('built-at', 'utf8');
createServer((request, response) => {
  response.end(`${process.env.GREETING ?? 'Hello'} from an image built on ${builtAt}`);
}).listen(3000);
