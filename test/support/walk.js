import { fixture, QUICK_WORKERS } from './suite.js';
import { sleep, until } from './shell.js';

const NOTEBOOK = { 'notebook.cjs': fixture('notebook.cjs'), version: 'first' };
const Procfile = 'web: node notebook.cjs\nworker: sleep 100000\n';
const Dockerfile = 'FROM node\nWORKDIR /app\nCOPY . .\nCMD ["node", "notebook.cjs"]\n';
const COMPOSE = `services:
  web: { build: ., ports: ["8080:3000"], depends_on: [cache] }
  worker: { build: ., command: sleep 100000 }
  cache: { image: redis, volumes: ["kept:/data"] }
volumes: { kept: }
`;

export const WALKED_APPS = {
  folder: { ...NOTEBOOK, Procfile, ENV: QUICK_WORKERS },
  image: { ...NOTEBOOK, Procfile, Dockerfile, ENV: `${QUICK_WORKERS}PAAS_RUNTIME=dockerfile\n` },
  compose: { ...NOTEBOOK, Dockerfile, 'compose.yaml': COMPOSE, ENV: QUICK_WORKERS },
};

/** One app of a random walk: its checkout, the client that writes to it, and the times at which requests may fail. */
export class WalkedApp {
  acknowledged = [];
  failures = [];
  gaps = [];
  #commits = Promise.resolve();

  constructor(server, name, repo) {
    Object.assign(this, { server, name, repo });
  }

  /** One at a time, since pushers share the checkout. */
  commit(version) {
    return (this.#commits = this.#commits.then(() => this.repo.commit({ version })));
  }

  async writeUntil(signal) {
    for (let note = 1; !signal.aborted; note++) {
      const from = Date.now();
      const { status, error } = await this.server.get(this.name, `/write/${note}`, ['--max-time', '30']);
      if (status === 200) this.acknowledged.push(String(note));
      else this.failures.push({ from, to: Date.now(), status, error });
      await sleep(200);
    }
  }

  /** Requests may fail from now until `work` is done and the app answers again. */
  async withGap(work) {
    const gap = { from: Date.now(), to: Infinity };
    this.gaps.push(gap);
    await work();
    await until(
      async () => (await this.server.get(this.name)).status === 200,
      () => `${this.name} to answer again`,
      240_000,
    );
    gap.to = Date.now();
  }

  get failuresOutsideGaps() {
    return this.failures.filter(({ from, to }) => !this.gaps.some((gap) => from <= gap.to && to >= gap.from));
  }

  async lostWrites() {
    const kept = new Set((await this.server.text(this.name, '/notes')).split('\n'));
    return this.acknowledged.filter((note) => !kept.has(note));
  }
}
