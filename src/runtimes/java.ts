import type { Tree } from '../host/git/tree.ts';
import type { Variables } from '../state/names.ts';
import type { Builder, Runtime } from './runtime.ts';

const BUILD_FILES = ['pom.xml', 'build.gradle', 'build.gradle.kts'];
const SPRING_BOOT = /springframework\.boot/;

const buildFile = (tree: Tree): string => BUILD_FILES.find((name) => tree.has(name)) ?? 'pom.xml';

/** Java takes its home from the user database, not from HOME, so caches would not be the app's own. */
export function jvmVariables(builder: Builder): Variables {
  const inherited = builder.environment().JAVA_TOOL_OPTIONS ?? '';
  return { JAVA_TOOL_OPTIONS: `-Duser.home="${builder.home}" ${inherited}`.trim() };
}

export const java: Runtime = {
  name: 'java',
  lockFiles: BUILD_FILES,
  tools: /^java\b/,
  downloads: ['.m2/repository', '.gradle/caches'],
  check: async ({ tree }) => SPRING_BOOT.test((await tree.text(buildFile(tree))) ?? ''),
  detect: (tree) => BUILD_FILES.some((file) => tree.has(file)),

  async build(builder) {
    const { tree } = builder;
    builder.requireTool('javac', 'default-jdk-headless');
    const file = buildFile(tree);
    const text = (await tree.text(file)) ?? '';
    // A wrapper that was committed on Windows is not executable.
    const tool = (command: string, debianPackage: string): string[] =>
      tree.has(`${command}w`) ? ['sh', `${command}w`] : [builder.requireTool(command, debianPackage)];
    const gradleTasks = /\bstage\b/.test(text) ? ['stage'] : ['assemble'];
    const [argv, output] =
      file === 'pom.xml'
        ? [[...tool('mvn', 'maven'), '--batch-mode', '-DskipTests', 'package'], 'target']
        : [[...tool('gradle', 'gradle'), '--no-daemon', ...gradleTasks], 'build/libs'];
    await builder.run(argv, jvmVariables(builder));
    const springBoot = `exec java -Dserver.port=$PORT $JAVA_OPTS -jar "$(ls -S ${output}/*.jar | head -n 1)"`;
    return SPRING_BOOT.test(text) ? springBoot : undefined;
  },
};
