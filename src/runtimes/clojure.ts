import { jvmVariables } from './java.ts';
import type { Runtime } from './runtime.ts';

const PROJECT_FILES = ['project.clj', 'deps.edn'];

export const clojure: Runtime = {
  name: 'clojure',
  lockFiles: PROJECT_FILES,
  tools: /^(java|lein|clojure|clj)\b/,
  downloads: ['.m2/repository', '.gitlibs'],
  check: () => false,
  detect: (tree) => PROJECT_FILES.some((file) => tree.has(file)),

  async build(builder) {
    const { tree } = builder;
    builder.requireTool('java', 'default-jdk-headless');
    if (tree.has('project.clj')) {
      builder.requireTool('lein', 'leiningen');
      await builder.run(['lein', 'uberjar'], jvmVariables(builder));
      return undefined;
    }
    // Debian's `clojure` command starts a REPL and knows nothing of deps.edn; only the real tools have `clj`.
    builder.requireTool('clj', {
      hint: "Debian's clojure package lacks it. Install the Clojure CLI tools on the server, as clojure.org describes.",
    });
    const task = /\(defn (release|uber(?:jar)?)\s/.exec((await tree.text('build.clj')) ?? '')?.[1];
    await builder.run(task ? ['clojure', '-T:build', task] : ['clojure', '-P'], jvmVariables(builder));
    return undefined;
  },
};
