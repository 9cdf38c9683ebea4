import { textOf } from '../host/git/tool-files.ts';
import type { Tree } from '../host/git/tree.ts';
import { ONLY_JAR } from './java/jars.ts';
import { jvmVariables, provideJdk, wantedJava } from './java/jdk.ts';
import { firstOf, leavesWebToRuntime, type Runtime } from './runtime.ts';
import { fetchTool, provideTool, type Tool } from './versions/provide.ts';

const BUILD_FILES = ['pom.xml', 'build.gradle', 'build.gradle.kts'];
const SPRING_BOOT = /springframework\.boot/;
const APPLICATION_PLUGIN = /^\s*((apply plugin:|id)[ (]*["']application["']|application\b)/m;

const MAVEN: Tool = {
  title: 'Maven',
  package: 'maven',
  probe: ['mvn', '--version'],
  onServer: 'maven',
  isAlone: true,
};
const GRADLE: Tool = {
  title: 'Gradle',
  package: 'gradle',
  probe: ['gradle', '--version'],
  onServer: 'gradle',
  isAlone: true,
};

/** Its jars lack their dependencies, and `installDist` puts those beside a script that starts it. */
async function isGradleApplication(tree: Tree): Promise<boolean> {
  const scripts = await tree.texts((path) => /^([^/]+\/)?build\.gradle(\.kts)?$/.test(path));
  return [...scripts.values()].some((text) => APPLICATION_PLUGIN.test(text));
}

export const java: Runtime = {
  name: 'java',
  lockFiles: BUILD_FILES,
  tools: /^java\b/,
  downloads: ['.m2/repository', '.gradle/caches'],
  detect: firstOf(BUILD_FILES),
  detectLate: ({ tree }) => firstOf(['settings.gradle', 'settings.gradle.kts'])(tree),
  guess: () => [ONLY_JAR],

  async plan({ tree, procfile }) {
    const version = await wantedJava(tree);
    const file = firstOf(BUILD_FILES)(tree) ?? 'build.gradle';
    const text = await textOf(tree, file);
    const isSpringBoot = SPRING_BOOT.test(text);
    const installs =
      file !== 'pom.xml' &&
      !isSpringBoot &&
      leavesWebToRuntime(procfile) &&
      (await isGradleApplication(tree));
    const gradleTasks = [/\bstage\b/.test(text) ? 'stage' : 'assemble', ...(installs ? ['installDist'] : [])];
    const [tool, args, output] =
      file === 'pom.xml'
        ? [MAVEN, ['--batch-mode', '-DskipTests', 'package'], 'target']
        : [GRADLE, ['--no-daemon', ...gradleTasks], 'build/libs'];
    const [command] = tool.probe;
    const hasWrapper = tree.has(`${command}w`);
    // A wrapper that was committed on Windows is not executable.
    const step = [...(hasWrapper ? ['sh', `${command}w`] : [command]), ...args];
    const springBoot = `exec java -Dserver.port=$PORT $JAVA_OPTS -jar "$(ls -S ${output}/*.jar | head -n 1)"`;
    const web = isSpringBoot ? { command: springBoot, why: `${file} builds a Spring Boot app` } : undefined;
    return {
      version,
      steps: [step],
      web,
      async build(builder) {
        const jdk = await provideJdk(builder, version);
        // Debian's Gradle is too old for any Java but Debian's, and Gradle 9 needs Java 17.
        const range = parseInt(jdk.version ?? '') < 17 ? '8' : '*';
        const newer =
          tool === GRADLE &&
          jdk.folder &&
          !hasWrapper &&
          (await fetchTool(builder, { ...GRADLE, usual: range }, undefined));
        if (newer) builder.prependPath(`${newer.folder}/bin`);
        else if (!hasWrapper) await provideTool(builder, tool);
        await builder.buildStep(() => builder.run(step), jvmVariables(builder));
        return web?.command;
      },
    };
  },
};
