import { ONLY_JAR } from './java/jars.ts';
import { jvmVariables, provideJdk, wantedJava } from './java/jdk.ts';
import { firstOf, type Runtime } from './runtime.ts';
import { provideTool, type Tool } from './versions/provide.ts';
import { matchIn } from './versions/wanted.ts';

const PROJECT_FILES = ['project.clj', 'deps.edn'];

const LEININGEN: Tool = {
  title: 'Leiningen',
  package: 'leiningen',
  probe: ['lein', 'version'],
  onServer: 'leiningen',
  isAlone: true,
};
const CLI_TOOLS: Tool = {
  title: 'Clojure',
  package: 'clojure',
  // Debian's `clojure` command starts a REPL and knows nothing of deps.edn; only the real tools have `clj`.
  probe: ['clj', '--version'],
  onServer: {
    hint: "Debian's clojure package lacks it. Install the Clojure CLI tools on the server, as clojure.org describes.",
  },
  isAlone: true,
};

export const clojure: Runtime = {
  name: 'clojure',
  lockFiles: PROJECT_FILES,
  tools: /^(java|lein|clojure|clj)\b/,
  downloads: ['.m2/repository', '.gitlibs'],
  detect: firstOf(PROJECT_FILES),
  guess: () => [ONLY_JAR],

  async plan({ tree }) {
    const version = await wantedJava(tree);
    const task = (await matchIn(tree, 'build.clj', /\(defn (release|uber(?:jar)?)\s/))?.text;
    const [tool, step] = tree.has('project.clj')
      ? [LEININGEN, ['lein', 'uberjar']]
      : [CLI_TOOLS, task ? ['clojure', '-T:build', task] : ['clojure', '-P']];
    return {
      version,
      steps: [step],
      async build(builder) {
        await provideJdk(builder, version, 'java');
        await provideTool(builder, tool);
        await builder.buildStep(() => builder.run(step), jvmVariables(builder));
        return undefined;
      },
    };
  },
};
