import { shellQuote } from '../../lib/text/shell.ts';
import type { Builder, Guess } from '../runtime.ts';
import script from './jars.sh?raw';

const PORT_OPTIONS = '-Dserver.port=$PORT -Dquarkus.http.port=$PORT -Dmicronaut.server.port=$PORT';

/** A start script goes first: its jar may name a main class and still lack its dependencies. */
async function builtPrograms(builder: Builder): Promise<Guess[]> {
  const list = async (...call: [string, ...string[]]): Promise<string[]> =>
    (await builder.script('looking for programs', script, ...call)).split('\n').filter(Boolean);
  const starters = await list('installed_programs');
  if (starters.length > 0)
    return starters.map((path) => ({
      command: `JAVA_OPTS="${PORT_OPTIONS} $JAVA_OPTS" exec ${shellQuote(path)}`,
      shown: path,
      line: `web: ${shellQuote(path)}`,
      why: 'it is the only program that the build made',
    }));
  return (await list('runnable_jars', builder.findTool('jar') ?? 'jar')).map((path) => ({
    command: `exec java ${PORT_OPTIONS} $JAVA_OPTS -jar ${shellQuote(path)}`,
    shown: `java -jar ${path}`,
    line: `web: java -jar ${shellQuote(path)}`,
    why: 'it is the only jar that can be run',
  }));
}

export const ONLY_JAR: Guess = {
  why: 'the only jar or program that the build makes',
  afterBuild: builtPrograms,
};
