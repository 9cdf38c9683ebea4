import { expect, test } from 'vitest';
import { builtSite } from '../../src/runtimes/javascript/build-output.ts';
import { longTermReleases, wantedNode } from '../../src/runtimes/javascript/node-version.ts';
import { readProject } from '../../src/runtimes/javascript/workspace.ts';
import { wantedPython } from '../../src/runtimes/python/interpreter.ts';
import { treeOf } from '../support/trees.js';

test.each([
  ['2026-06-01', '22 || 24'],
  ['2026-12-20', '24 || 26'],
  ['2027-05-01', '24 || 26'],
  ['2028-11-01', '26 || 27 || 28'],
])('on %s the long-term releases end in %s', (day, ending) => {
  expect(longTermReleases(new Date(day)).slice(-ending.length)).toBe(ending);
});

test.each([
  ['Vite', 'index.html', 'dist/assets/a.js dist/index.html', true, 'dist'],
  ['Vite with its own outDir', 'index.html', 'docs/index.html', true, 'docs'],
  ['a page named client', '', 'dist/client/index.html dist/index.html', false, 'dist'],
  ['one folder a language', '', 'dist/en/index.html dist/de/index.html', false, 'dist'],
  ['Angular', 'angular.json', 'dist/shop/browser/index.html', false, 'dist/shop/browser'],
  ['older Angular', 'angular.json', 'dist/shop/index.html', false, 'dist/shop'],
  ['Eleventy', '', '_site/a/index.html _site/index.html', false, '_site'],
  ['Eleventy from index.html', 'index.html', '_site/index.html', false, '_site'],
  ['VitePress', '', 'docs/.vitepress/dist/index.html', false, 'docs/.vitepress/dist'],
  ['nuxt generate', '', '.nuxt/dist/index.html .output/public/index.html', false, '.output/public'],
  ['a client in a subfolder', '', 'client/build/index.html', false, 'client/build'],
  ['a bundle beside a committed page', 'public/index.html', 'public/build/bundle.js', false, 'public'],
  ['a page made at the top', '', 'index.html', false, ''],
  ['a bundle in place', 'index.html', 'dist/bundle.js', false, undefined],
  ['a report in place', 'index.html', 'dist/stats.html docs/index.html', false, undefined],
  ['a library', '', 'dist/index.js coverage/index.html', false, undefined],
  ["a framework's own notes", '', '.svelte-kit/output/prerendered/pages/index.html', false, undefined],
])('the site of %s', (_, committed, written, buildsWithBundler, folder) => {
  expect(builtSite({ has: (path) => path === committed }, written.split(' '), buildsWithBundler)).toBe(
    folder,
  );
});

test("version files are read as PowerShell's > writes them", async () => {
  const utf16 = (text) => Buffer.from(`\uFEFF${text}\r\n`, 'utf16le');
  const source = {
    tree: treeOf({ '.nvmrc': utf16('v22.1.0'), '.python-version': utf16('3.12.4') }),
    settings: {},
  };
  expect((await wantedNode(source, await readProject(source.tree))).range).toBe('v22.1.0');
  expect((await wantedPython(source)).range).toBe('3.12');
});

test.each([
  [{ 'package.json': '{"workspaces":["./apps/*/"]}' }, ''],
  [{ 'package.json': '{"workspaces":["apps/**","!apps/web"]}' }, 'apps/web'],
  [{ 'package.json': '{"workspaces":["packages/*"]}' }, 'apps/web'],
  [{ 'package.json': '{"workspaces":["apps/*"]}', 'apps/web/package-lock.json': '{}' }, 'apps/web'],
  [{ 'apps/pnpm-workspace.yaml': "packages:\r\n  - '{web,api}' # both\r\n" }, 'apps'],
])('beside %j, apps/web installs from %j', async (files, top) => {
  const project = await readProject(treeOf({ 'apps/web/package.json': '{}', ...files }).within('apps/web'));
  expect(project.top.tree.folder).toBe(top);
});
