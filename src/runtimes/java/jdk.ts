import type { Tree } from '../../host/git/tree.ts';
import type { Variables } from '../../state/names.ts';
import type { Builder } from '../runtime.ts';
import { type Provided, provideTool, type Tool } from '../versions/provide.ts';
import { atLeast, matchIn, type Named, namedVersion, pinned, type Wanted } from '../versions/wanted.ts';

const JDK: Tool = {
  title: 'Java',
  package: 'openjdk',
  probe: ['javac', '-version'],
  onServer: 'default-jdk-headless',
  usual: '21',
  // Java 8 lies in the toolchain's top folder, so its programs are found through `bin`.
  variables: (folder) => ({ JAVA_HOME: /-8\.[\d.]+$/.test(folder) ? folder : `${folder}/lib/jvm` }),
};

const GRADLE_FILES = ['build.gradle', 'build.gradle.kts', 'app/build.gradle', 'app/build.gradle.kts'];

/** Only the major version counts, of `1.8`, `17.0.2-tem` or `temurin-21.0.2+13`. */
const majorOnly = (named: Named): Named => ({
  ...named,
  // GraalVM had numbers of its own.
  text:
    /(?:java|\.r)(\d+)/.exec(named.text)?.[1] ??
    /^(?:[a-z]\w*-)*(?:1[._])?(\d+)/i.exec(named.text)?.[1] ??
    named.text,
});

export async function wantedJava(tree: Tree): Promise<Wanted | undefined> {
  let named =
    (await matchIn(
      tree,
      'system.properties',
      /^[ \t]*java\.runtime\.version[ \t]*[=:][ \t"']*([^\s"']+)/m,
    )) ??
    (await namedVersion(tree, 'java', ['.java-version', '.jdk-version'])) ??
    (await matchIn(tree, '.sdkmanrc', /^[ \t]*java[ \t]*=[ \t]*(\S+)/m));
  let oldest = await matchIn(
    tree,
    'pom.xml',
    /<(?:java\.version|maven\.compiler\.(?:release|target)|release)>\s*(\d[\d.]*)\s*</,
  );
  for (const file of GRADLE_FILES) {
    named ??= await matchIn(tree, file, /^[^/\n]*(?:JavaLanguageVersion\.of|jvmToolchain)\(\s*["']?(\d+)/m);
    oldest ??= await matchIn(
      tree,
      file,
      /^[^/\n]*sourceCompatibility\s*=?\s*(?:["']|JavaVersion\.VERSION_)?(\d[\d._]*)/m,
    );
  }
  if (named) return pinned(majorOnly(named), 1);
  return oldest && atLeast(majorOnly(oldest), majorOnly(oldest).text);
}

export const provideJdk = (
  builder: Builder,
  wanted: Wanted | undefined,
  command = 'javac',
): Promise<Provided> =>
  // Clojure compiles without a JDK.
  !wanted && builder.findTool(command) ? Promise.resolve({}) : provideTool(builder, JDK, wanted);

/** Java takes its home from the user database, not from HOME, so caches would not be the app's own. */
export function jvmVariables(builder: Builder): Variables {
  const inherited = builder.environment().JAVA_TOOL_OPTIONS ?? '';
  return { JAVA_TOOL_OPTIONS: `-Duser.home="${builder.home}" ${inherited}`.trim() };
}
