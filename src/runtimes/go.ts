import type { Runtime } from './runtime.ts';

export const go: Runtime = {
  name: 'go',
  lockFiles: ['go.mod'],
  tools: /^go\b/,
  downloads: ['.cache/go-build', 'go/pkg/mod'],
  check: ({ tree }) => tree.has('main.go') || !tree.has('go.mod'),
  detect: (tree) => tree.has('go.mod') || tree.entries((path) => /^[^/]+\.go$/.test(path)).length > 0,

  async build(builder) {
    const { tree, folder } = builder;
    builder.requireTool('go', 'golang-go');
    // Without -trimpath, the compiler's cache would miss in every new build folder.
    builder.provide({ GOFLAGS: '-trimpath' });
    builder.prependPath(`${folder}/bin`);
    if (!tree.has('go.mod')) {
      builder.provide({ GO111MODULE: 'off' });
      const name = builder.environment().APP ?? 'app';
      await builder.run(['go', 'build', '-o', `bin/${name}`, '.']);
      return 'exec "bin/$APP"';
    }
    await builder.run(['go', 'install', './...'], { GOBIN: `${folder}/bin` });
    const name = /^module\s+(?:\S*?\/)*?([\w.-]+)(?:\/v\d+)?\s*$/m.exec(
      (await tree.text('go.mod')) ?? '',
    )?.[1];
    return name && tree.has('main.go') ? `exec bin/${name}` : undefined;
  },
};
