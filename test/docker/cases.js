import { reporting } from '../support/judge.js';

const TREE = {
  'a/one/deps.txt': '1',
  'a/one/code.js': 'c',
  'a/two/deps.txt': '2',
  'a/two/deep/deps.txt': '3',
  'a/notes.md': 'n',
  'a/hidden.log': 'h',
  'run.txt': 'r',
  '.dockerignore': '**/*.log\n',
};

/** Each is built and started. `then` is a second commit. */
export const BUILDS = {
  'an empty ignore file of the Dockerfile': {
    files: reporting('FROM debian\nCOPY a /out/', { ...TREE, 'Dockerfile.dockerignore': '# Nothing.\n' }),
  },
  'a mount of a stage, when that comes from the cache': {
    files: reporting(
      `FROM debian AS Made
RUN mkdir /made && echo built >/made/lib
FROM debian
COPY note /out/
RUN --mount=type=bind,from=made,source=/made,target=/in,rw cp /in/lib /out/ && echo more >>/in/lib
RUN --mount=from=made,src=/made/lib,dst=/in cp /in /out/again
RUN --mount=from=redis,source=/usr/local/bin,target=/in ls /in >/out/tools`,
      { note: 'one' },
    ),
    then: { note: 'two' },
  },
  'mounts of the context': {
    files: reporting(
      `FROM debian
ARG WHERE=in
WORKDIR /work
RUN --mount=source=a,target=$WHERE,readwrite mkdir /out && find in -type f | sort >/out/seen && rm in/notes.md
RUN --mount=target=/in,ro=true ls /in/a >/out/again
COPY a/notes.md /out/`,
      TREE,
    ),
    then: { 'a/new': '' },
  },
  'what RUN does to volumes': {
    files: reporting(`FROM redis AS base
ARG STORE=/out/store
VOLUME $STORE
RUN mkdir -p /out/store && echo seed >/out/store/seed && chown -R node:node /out/store && echo kept >/data/kept
FROM base
VOLUME ["/out/more"]
RUN mkdir /out/more && cp /data/kept /out/more/ && touch /out/store/later
USER node
ENTRYPOINT []
CMD ["/report.sh"]`),
  },
  'folders that WORKDIR makes': {
    files: reporting(`FROM debian
RUN mkdir -p /out/there
USER node
WORKDIR /out/there
WORKDIR /out/new/inner
COPY report.sh plain
USER redis:node
WORKDIR ../other
USER root
WORKDIR /out/roots`),
  },
  'the platform, and arguments across stages': {
    files: reporting(`ARG TARGETOS
ARG FLAVOUR=tools-$TARGETARCH
ARG UNUSED=global
FROM --platform=$BUILDPLATFORM debian AS tools-amd64
ARG KIND=x64
FROM --platform=$BUILDPLATFORM debian AS tools-arm64
ARG KIND=arm
FROM no-such-image AS never
RUN false
FROM \${FLAVOUR} AS tools
ENV X_OF_IMAGE=image
ARG TARGETPLATFORM FLAVOUR X_OF_IMAGE=argument
RUN mkdir /out && echo "$KIND $TARGETPLATFORM $FLAVOUR $UNUSED $X_OF_IMAGE" >/out/seen
FROM tools
COPY --from=0 /etc/group /out/
RUN echo "$KIND $X_OF_IMAGE" >/out/child`),
  },
  'variables in words and in heredocs': {
    files: reporting(
      String.raw`FROM debian
ARG V=v1.2.3 EMPTY=
ENV A="a b" B='$V' C=\$V
ENV X_OLD one "two" $A
ENV X_CUT=${'${V#v}'} X_MAJOR="${'${V%%.*}'}" X_MINOR=${'${V%.*}'} X_JOINED=${'${V//./_}'} X_SET=${'${EMPTY-no}${EMPTY:-yes}${EMPTY+!}'} X_KEPT='${'${V#v}'}'
WORKDIR /out/${'${V##*.}'}
COPY <<EOF <<'RAW' ./
$A "$B" '$C' \$V ${'${NONE:-${V}}'} $PATH a\\b
EOF
$A \$V
RAW
COPY --chown=node --chmod=750 <<-END /out/indented
	$V
	END
COPY ["with space", "/out/$A/"]
COPY ["with space", "/out/it\\'s \\$V"]
COPY .npmrc* /out/
SHELL ["bash", "-c"]
RUN <<FIRST cat >first && <<SECOND cat >second
$V
FIRST
${'${BASH:+bash}'}
SECOND`,
      { 'with space': 's' },
    ),
  },
};

/** Docker 26 is too old for these. */
export const NEWER_BUILDS = {
  'heredocs with a space': {
    files: reporting(`FROM debian
RUN mkdir /out && cat << EOF >/out/spaced
$((1 << 2))
EOF
RUN << 'EOF'
echo whole >/out/script
EOF`),
  },
  'COPY --parents': {
    files: reporting(
      `FROM debian AS made
COPY --chown=node a /made/a
RUN ln -s one /made/a/link && chmod 700 /made/a/two
FROM debian
COPY --parents a/*/deps.txt run.txt /out/flat/
COPY --parents **/deps.txt /out/all
COPY --parents --chown=redis a/./two /out/pivot/
COPY --parents none/*.txt /out/none/
COPY --from=made --parents /made/./a/*/deps.txt /made/./a/link /out/stage/
COPY --parents --exclude=**/*.js ./a/ /out/less/`,
      TREE,
    ),
    then: { 'a/three/deps.txt': '4' },
  },
  'COPY --exclude': {
    files: reporting(
      `FROM debian AS made
COPY --chown=node a /made/a
RUN ln -s /made/a /link
FROM debian
COPY --exclude=*.md --exclude=two/deep a /out/folder/
COPY --exclude=**/deps.txt --exclude=!two/deps.txt a/ /out/back/
COPY --exclude=*.txt a/one/* /out/wild/
COPY --from=made --exclude=one /link /out/stage`,
      TREE,
    ),
  },
  'COPY --chmod in letters': {
    files: reporting(
      `FROM debian AS made
COPY --chown=node --chmod=600 run.txt /made/
FROM debian
ARG MODE=u=rwX,go=
COPY --chmod=+x run.txt /out/renamed
COPY --chmod=$MODE a/two /out/closed/
COPY --from=made --chmod=a+r,g+w /made/*.txt /out/stage/
COPY --chmod=+x <<EOF /out/inline
text
EOF`,
      TREE,
    ),
  },
};

const script = (body) => `#!/bin/sh\n${body}\n`;
const LOOKS = 'export X_SAW="$# $1"';

/** Each has its entrypoint `lines`, and is started with `command`, as Dokku and Kamal do it. */
export const STARTS = {
  'with a CMD': { lines: 'ENTRYPOINT ["/bin/docker-entrypoint"]\nCMD ["/report.sh"]' },
  'without a CMD': { lines: 'ENTRYPOINT ["/bin/docker-entrypoint"]' },
  'under another name, by PATH': { lines: 'RUN mv /bin/docker-entrypoint /bin/boot\nENTRYPOINT ["boot"]' },
  'by a shell, and by a link': {
    lines: 'RUN ln -s ../bin/docker-entrypoint /etc/go\nWORKDIR /etc\nENTRYPOINT ["sh", "-e", "./go"]',
  },
  'written in the Dockerfile': {
    lines: `ENTRYPOINT ["sh", "-c", ${JSON.stringify(`${LOOKS}; exec "$@"`)}, "--"]`,
  },
  'that changes its user': { lines: 'ENTRYPOINT ["/bin/drop"]' },
  'that picks by a word': { lines: 'ENTRYPOINT ["/bin/pick"]', command: 'serve quickly' },
  'that is the app, and gets options': { lines: 'ENTRYPOINT ["/report.sh", "own"]', command: '--verbose' },
  'with variables in the command': {
    lines: 'ENTRYPOINT ["/bin/docker-entrypoint"]',
    command: '/report.sh -p "$PORT"',
    words: '/report.sh -p 8080',
  },
  'that is an init': {
    lines: 'RUN mv /bin/only-first /s6-init\nENV X_PROCESS_1=shown\nENTRYPOINT ["/s6-init"]',
  },
  'that ends in an init': {
    lines: 'RUN mv /bin/only-first /init\nENV X_PROCESS_1=shown\nENTRYPOINT ["/bin/prepare"]',
  },
};

export const ENTRYPOINTS = {
  'bin/docker-entrypoint': script(`${LOOKS}\nexec "$@"`),
  'bin/drop': script('export X_DROPPED=yes\nexec setpriv --reuid node --regid node --clear-groups "$@"'),
  'bin/pick': script('case $1 in serve) shift; exec /report.sh picked "$@" ;; esac'),
  'bin/only-first': script('[ $$ = 1 ] || exit 100\nexec "$@"'),
  'bin/prepare': script('exec /init "$@"'),
};

const site = (keys, more = '') =>
  `services:\n  site:\n    build: .\n    ports: ["127.0.0.1:8080:8080"]\n${keys.replace(/^/gm, '    ')}\n${more}\n`;
const withCompose = (text, files = {}) => reporting('FROM debian', { 'compose.yaml': text, ...files });

export const PROJECTS = {
  'configs and secrets': withCompose(
    site(
      `configs: [{ source: inline, target: /out/script, mode: 0755 }, { source: inline, target: /out/plain }, { source: file, target: /out/file }]
secrets:
  - { source: key, target: /out/key, uid: "1000", gid: "999", mode: 0440 }
  - { source: key, target: /out/text, mode: "400" }
  - { source: key, target: /out/decimal, mode: 288 }`,
      'configs: { inline: { content: "echo $$HOME" }, file: { file: ./note } }\nsecrets: { key: { environment: KEY } }',
    ),
    { '.env': 'KEY=hush\n', note: 'n' },
  ),
  'names and the name server': withCompose(
    `name: shop\n${site(
      `depends_on: { api: { condition: service_healthy } }
extra_hosts: { many: [192.0.2.1, "2001:db8::1"] }
environment:
  X_PROJECT: \${COMPOSE_PROJECT_NAME}
  X_ASK: |-
    wget -qO- http://$$(nslookup -type=a api 127.0.0.11 | awk '/^Address/ { last = $$NF } END { print last }'):5000/passwd | head -n 1
    wget -qO- http://\${COMPOSE_PROJECT_NAME}-api-1:5000/passwd | head -n 1; awk '/many/ { print $$1 }' /etc/hosts | sort`,
      `  api:
    image: debian
    command: httpd -f -p 5000 -h /etc
    healthcheck: { test: "true", interval: 1d, start_period: 1m, start_interval: 1s }`,
    )}`,
  ),
  'volumes of another service': withCompose(
    site(
      'volumes_from: [store, "other:ro"]\ndepends_on: { store: { condition: service_completed_successfully } }\nenvironment: { X_ASK: "touch /out/named/w" }',
      `  store:
    build: { dockerfile_inline: "FROM debian\\nCOPY note /out/image/\\nVOLUME /out/image" }
    command: touch /out/named/a /out/unnamed/b
    volumes: [named:/out/named, /out/unnamed]
  other: { image: debian, command: sleep 1000, init: true, volumes: [./conf:/out/closed] }
volumes:
  named: { driver_opts: { type: "\${NONE:-}", device: "", o: "" } }`,
    ),
    { note: 'n', 'conf/a': 'a' },
  ),
  'a shared network': withCompose(
    `services:
  box:
    image: debian
    command: httpd -f -p 127.0.0.1:5000 -h /etc
    ports: ["127.0.0.1:8080:8080"]
    hostname: boxed
    extra_hosts: ["far:192.0.2.1"]
  site:
    build: .
    user: node
    network_mode: service:box
    depends_on: [api]
    environment:
      X_ASK: |-
        hostname; awk '/far/ { print $$1 }' /etc/hosts
        for host in 127.0.0.1 api; do wget -qO- http://$$host:5000/passwd | head -n 1; done
  api: { image: debian, command: httpd -f -p 5000 -h /etc, expose: [5000] }`,
  ),
  'the empty profile': withCompose(
    site(
      'depends_on: [usual]\nenvironment: { X_ASK: "for host in usual tool; do wget -qO- http://$$host:5000/passwd 2>/dev/null | head -n 1; done" }',
      `  usual: { image: debian, command: httpd -f -p 5000 -h /etc, expose: [5000], profiles: ["", dev] }
  tool: { image: debian, command: httpd -f -p 5000 -h /etc, expose: [5000], profiles: [dev] }`,
    ),
  ),
  'tmpfs mounts': withCompose(
    site(`user: node
tmpfs: ["/out/own:size=1m,mode=0700,uid=1000,gid=1000", "/out/covered:mode=1777"]
volumes: [{ type: tmpfs, target: /out/long, tmpfs: { size: 2m, mode: 0o755 } }, { type: tmpfs, target: /out/closed, read_only: true }]
environment: { X_ASK: "stat -f -c %b /out/own /out/long; touch /out/own/a /out/long/a /out/closed/a" }`),
    reporting('FROM debian\nCOPY report.sh /out/covered/'),
  ),
  'more contexts': withCompose(
    `services:
  site:
    build: { context: ., additional_contexts: { extra: ./conf, tools: "service:tools", base: "docker-image://redis" } }
    ports: ["127.0.0.1:8080:8080"]
  tools:
    build: { dockerfile_inline: "FROM debian\\nRUN echo tool >/tool" }
    command: "true"
    network_mode: none`,
    {
      ...reporting(
        'FROM base\nCOPY --from=extra . /out/\nCOPY --from=tools /tool /out/\nRUN ls /usr/local/bin >/out/base',
      ),
      'conf/a': 'a',
      'conf/a.key': 'secret',
      'conf/.dockerignore': '*.key',
    },
  ),
};

/** Docker refuses each. */
export const REFUSED = [
  'ENV LONELY',
  'ENV A=1 B',
  'LABEL =x',
  'COPY report.sh',
  'COPY --form=debian /etc/group /',
  'COPY missing /',
  'SHELL bash -c',
  'HEALTHCHECK true',
  'FROM debian AS 1st',
  'FROM debian # slim',
  'FROM $UNSET',
  'FROM debian AS one\nCOPY --from=one /etc/group /',
  'RUN <<EOF\nfalse\nEOF',
];
