import { join } from 'node:path';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { must, PROJECT } from '../support/shell.js';
import { useServer } from '../support/suite.js';

const server = useServer();
const MADE = join(PROJECT, 'node_modules/.cache/frameworks');
const cache = '/srv/npm';

beforeAll(() => must(['cp', '-r', join(MADE, 'npm'), join(server.machine.disk, cache)]));

// Each app is another user, and npm writes to its cache even offline.
beforeEach(() => server.sh(`chmod -R a+rwX ${cache}`));

const FORM_ACTION = {
  'src/routes/form/+page.svelte': '',
  'src/routes/form/+page.server.js': 'export const actions = { default() {} };',
};

async function configure(name) {
  const quiet = ['NEXT', 'NUXT', 'ASTRO'].map((tool) => `${tool}_TELEMETRY_DISABLED=1`).join(' ');
  await server.paas(
    `config:set ${name} NODE_VERSION=24 npm_config_offline=true npm_config_cache=${cache} npm_config_logs_max=0 ${quiet}`,
  );
}

test("Next.js builds new code from its last cache, and asks again for a page's data", async () => {
  const api = await server.deploy('api', { 'index.html': 'old data' });
  const page = (word) => ({
    'app/data/page.tsx': `import { get } from 'node:http';
import { unstable_cache } from 'next/cache';
const ask = () => new Promise<string>((resolve) =>
  get('http://127.0.0.1/', { headers: { host: 'api.apps.test' } }, (answer) => answer.on('data', (data) => resolve(String(data)))));
export default async function Page() { return <p>{\`${word}, \${await unstable_cache(ask, ['data'])()}\`}</p>; }`,
  });
  const shown = async () => /<p>(.*?)<\/p>/.exec(await server.text('cached', '/data'))[1];
  await configure('cached');
  const repo = await server.deploy('cached', join(MADE, 'apps/next'), page('one'));
  expect(await shown()).toBe('one, old data');
  await api.change({ 'index.html': 'new data' });
  expect((await repo.change(page('two'))).output).toContain('the caches of the last one');
  expect(await shown()).toBe('two, new data');
  await server.paas('destroy cached --confirm cached');
});

test.each(
  [
    ['vite', 'dist', '/assets/index-'],
    ['vue', 'dist', '/assets/index-'],
    ['angular', 'dist/angular/browser', /main-\w+\.js/],
    ['next-export', 'out', 'Hello'],
    ['docusaurus', 'build', 'My Site'],
    ['astro', 'dist', 'Astro 2'],
    ['eleventy', '_site', 'Eleventy 2'],
    ['vitepress', 'docs/.vitepress/dist', /VitePress 2.*Last updated/s],
    ['next', null, 'Hello'],
    ['nest', null, 'Hello World!'],
    ['express', null, 'Welcome to Express'],
    ['fastify', null, '"root":true'],
    ['astro-node', null, 'Astro ?asked'],
    ['nuxt', null, 'Nuxt 2'],
    ['sveltekit', null, 'Welcome to SvelteKit', FORM_ACTION],
  ].map(([name, site, page, more = {}]) => ({ name, site, page, more })),
)('$name goes live twice, without a Procfile', async ({ name, site, page, more }) => {
  await configure(name);
  const repo = await server.deploy(name, join(MADE, 'apps', name), more);
  expect(await server.text(name, '/?asked')).toMatch(page);
  const { output } = await repo.change({ 'notes.txt': 'more' });
  expect(await server.text(name, '/?asked')).toMatch(page);

  expect(/Serving (\S+)\/, which/.exec(output)?.[1] ?? null).toBe(site);
  expect((await server.get(name, '/package.json')).body).not.toContain('"scripts"');
  if (more === FORM_ACTION)
    expect((await server.get(name, '/form', ['-d', 'a=1', '-H', `Origin: ${server.url(name)}`])).status).toBe(
      200,
    );
  await server.paas(`destroy ${name} --confirm ${name}`);
});
