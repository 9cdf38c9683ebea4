import { expect } from 'vitest';
import { fixture, QUICK_WORKERS } from './suite.js';

/** See fixtures/notebook.cjs. */
export const NOTEBOOK = {
  'notebook.cjs': fixture('notebook.cjs'),
  version: 'first',
  Procfile: 'web: node notebook.cjs\nworker: sleep 100000\ncron: * * * * * true\n',
  ENV: QUICK_WORKERS,
};

export async function expectNoNoteLost(server, app, acknowledged) {
  const kept = new Set((await server.text(app, '/notes')).split('\n'));
  expect(acknowledged.length).toBeGreaterThan(0);
  expect(acknowledged.filter((note) => !kept.has(note))).toEqual([]);
}
