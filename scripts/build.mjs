// Bundles paas into dist/. Every SSH command starts Node afresh, so start-up time is what counts:
// one CommonJS file, with the large and rarely needed libraries in files of their own.
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { build } from 'esbuild';

const LOADED_LATE = [
  'chokidar',
  'simple-git',
  'semver',
  '@renovatebot/pep440',
  'yaml',
  'smol-toml',
  'jsonc-parser',
  'picomatch',
  'tar-stream',
  'acme-client',
  '@peculiar/x509',
];
const TEXT_FILES = ['.mustache', '.sh', '.bash', '.zsh', '.slice', '.timer'];
const vendorFile = (name) => `vendor-${name.replace(/\W+/g, '-')}`;

const plugin = {
  name: 'paas',
  setup(bundler) {
    bundler.onResolve({ filter: /\?raw$/ }, ({ path, resolveDir }) => ({
      path: resolve(resolveDir, path.replace('?raw', '')),
    }));
    bundler.onResolve({ filter: /^[\w@]/ }, ({ path, importer }) =>
      LOADED_LATE.includes(path) && !importer.includes('node_modules/') && importer
        ? { path: `./${vendorFile(path)}.cjs`, external: true }
        : undefined,
    );
  },
};

process.chdir(join(import.meta.dirname, '..'));
rmSync('dist', { recursive: true, force: true });
const { metafile } = await build({
  entryPoints: {
    paas: 'bin/start.ts',
    main: 'bin/paas.ts',
    ...Object.fromEntries(LOADED_LATE.map((name) => [vendorFile(name), name])),
  },
  outdir: 'dist',
  outExtension: { '.js': '.cjs' },
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  format: 'cjs',
  // Its other build loads its parts in a way that no bundler can follow.
  alias: { 'jsonc-parser': 'jsonc-parser/lib/esm/main.js' },
  supported: { 'dynamic-import': false },
  loader: Object.fromEntries(TEXT_FILES.map((extension) => [extension, 'text'])),
  minifyWhitespace: true,
  minifySyntax: true,
  plugins: [plugin],
  metafile: true,
});
chmodSync('dist/paas.cjs', 0o755);

const bundled = new Set(
  Object.keys(metafile.inputs).flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []),
);
const notices = [...bundled].sort().map((folder) => {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const file = join(folder, readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry)) ?? 'LICENSE');
  return `${name} ${version} (${license})\n\n${existsSync(file) ? readFileSync(file, 'utf8') : ''}`;
});
writeFileSync('dist/THIRD-PARTY-LICENSES.txt', notices.join(`\n${'-'.repeat(72)}\n`));
