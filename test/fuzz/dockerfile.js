import { readDockerfile, secretsFor } from '../../src/extras/containers/dockerfile/recipe.ts';
import { treeOf } from '../support/trees.js';

export const samples = [
  `# syntax=docker/dockerfile:1
ARG V=1
FROM a:$V AS build
ENV A="a $V" B=\${A:-b}
ENV C $B
WORKDIR app
SHELL ["bash", "-c"]
RUN --mount=type=cache,target=cache --mount=source=lock,target=/lock echo $((1<<2)) \\
  # why
  && true
RUN --mount=type=secret,id=key,env=KEY,required=false ["sh"]
RUN <<END
#!/bin/sh
true
END
COPY --link <<-"A" <<B /to/
\ta
\tA
b
B
FROM build
COPY --from=nginx:1 /a /b
CMD ["a"]
`,
  '# escape=`\nFROM a\nRUN one `\n two <<E\nE\n',
];

export const words = [
  ...['\nRUN ', '\nFROM a AS ', '\nENV A=$A$A', '\nWORKDIR a', ' --mount=target=a', ' --a', '=', ',', '../'],
  ...[
    ' <<E',
    '\nE',
    '<<-',
    '$((',
    ')',
    '${',
    '$A',
    '"',
    "'",
    '\\',
    '\\\n',
    '[',
    ']',
    ' ',
    '\t',
    '\n',
    '\r',
    '#',
  ],
];

export async function parse(bytes) {
  const recipe = { context: '', file: 'Dockerfile', args: {} };
  const top = treeOf({ Dockerfile: bytes, '.dockerignore': bytes, lock: '' });
  secretsFor(await readDockerfile(top, recipe, () => {}), recipe, {});
}
