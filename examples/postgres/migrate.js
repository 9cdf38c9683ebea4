import pg from 'pg';

const database = new pg.Client(process.env.DATABASE_URL);
await database.connect();
await database.query('CREATE TABLE IF NOT EXISTS visits (at timestamptz NOT NULL DEFAULT now())');
await database.end();
console.log('The schema is up to date.');
