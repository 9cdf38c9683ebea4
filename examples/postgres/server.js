import { createServer } from 'node:http';
import pg from 'pg';

const database = new pg.Pool({ connectionString: process.env.DATABASE_URL });
database.on('error', console.error);

createServer(async (request, response) => {
  try {
    if (request.method === 'POST') await database.query('INSERT INTO visits DEFAULT VALUES');
    const { rows } = await database.query('SELECT count(*) FROM visits');
    response.end(`${rows[0].count} visits\n`);
  } catch (error) {
    console.error(error);
    response.writeHead(500).end();
  }
}).listen(process.env.PORT, process.env.BIND_ADDRESS);
