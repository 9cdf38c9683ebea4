import { expect, test } from 'vitest';
import { expectFailure, useServer } from '../support/suite.js';
import { TOOLCHAIN_PACKAGES } from '../support/toolchains.js';
import { GO, JAVA, mavenProject, RUST } from './programs.js';
import { deployTwice } from './support.js';

const server = useServer({ packages: TOOLCHAIN_PACKAGES });

test('Go is compiled at build time, with or without a module', async () => {
  await deployTwice(
    server,
    'go',
    { 'go.mod': 'module example.com/team/hello/v2\n\ngo 1.19\n', 'main.go': GO },
    'go',
  );
  await server.deploy('gopath', { 'server.go': GO });
  expect(await server.text('gopath')).toBe('go');
});

test('Rust', async () => {
  const crate = (name, more = '') =>
    `[package]\nname = "${name}"\nversion = "1.0.0"\nedition = "2021"\n${more}`;
  const files = {
    'Cargo.toml': crate('hello', '[dependencies]\nword = "1"\n'),
    'src/main.rs': RUST,
    '.cargo/config.toml':
      '[source.crates-io]\nreplace-with = "vendored"\n[source.vendored]\ndirectory = "vendor"\n',
    'vendor/word/Cargo.toml': crate('word'),
    'vendor/word/.cargo-checksum.json': '{"files":{}}',
    'vendor/word/src/lib.rs': 'pub const WORD: &str = "rust";',
  };
  await deployTwice(server, 'rust', files, 'rust');
  await server.deploy('cargo-run', { ...files, Procfile: 'web: cargo run\n' });
  expect(await server.text('cargo-run')).toBe('rust');
});

test('Java with Maven', async () => {
  await server.deploy('maven', await mavenProject(server, 17));
  expect(await server.text('maven')).toBe('java');
});

test('Java with Gradle', async () => {
  await server.deploy('gradle', {
    ...JAVA,
    'build.gradle': "apply plugin: 'java'\n",
    Procfile: 'web: java -cp build/libs/app.jar Main\n',
  });
  expect(await server.text('gradle')).toBe('java');
});

test('Clojure with Leiningen', async () => {
  await server.deploy('lein', {
    'project.clj': `(defproject app "1" :dependencies [[org.clojure/clojure "1.x"]] :main app :aot :all :uberjar-name "app.jar"
      :repositories ^:replace [["debian" {:url "file:///usr/share/maven-repo" :checksum :ignore}]])`,
    'src/app.clj': `(ns app (:gen-class))
(defn -main []
  (doto (com.sun.net.httpserver.HttpServer/create (java.net.InetSocketAddress. (Integer/parseInt (System/getenv "PORT"))) 0)
    (.createContext "/" (reify com.sun.net.httpserver.HttpHandler
      (handle [_ exchange] (.sendResponseHeaders exchange 200 3) (spit (.getResponseBody exchange) "clj"))))
    (.start)))`,
  });
  expect(await server.text('lein')).toBe('clj');
});

test("deps.edn asks for the Clojure CLI tools, which Debian's clojure is not", async () => {
  await expectFailure(
    (await server.repo('deps', { 'deps.edn': '{}', Procfile: 'web: clojure -M -m app\n' })).push(),
    'Clojure CLI tools',
  );
});

test('a program that Cargo no longer builds is gone, and one that asks git gets its commit', async () => {
  const repo = await server.deploy('programs', {
    Procfile: 'static: src\n',
    'Cargo.toml': '[package]\nname = "programs"\nversion = "1.0.0"\n',
    'src/bin/old.rs': 'fn main() {}',
    'src/bin/kept.rs': 'fn main() {}',
  });
  await repo.change({ 'src/bin/old.rs': null });
  expect(await server.paas('run programs ls target/release')).toBe('kept\n');
  const stamped = await server.deploy('stamped', { 'go.mod': 'module stamped\n\ngo 1.19\n', 'main.go': GO });
  expect(await server.paas('run stamped go version -m bin/stamped')).toContain(
    `vcs.revision=${stamped.head}`,
  );
  await server.paas('deploy stamped --no-cache');
});

test('without a Procfile, the only program of a module, a workspace or a Gradle build runs', async () => {
  const crate = (name, more = '') =>
    `[package]\nname = "${name}"\nversion = "1.0.0"\nedition = "2021"\n${more}`;
  const apps = {
    go: { 'go.mod': 'module shop\n\ngo 1.19\n', 'cmd/api/main.go': GO },
    rust: {
      'Cargo.toml': crate('word', '[workspace]\nmembers = ["server"]\n'),
      'src/lib.rs': 'pub const WORD: &str = "rust";',
      'server/Cargo.toml': crate('server', '[dependencies]\nword = { path = ".." }\n'),
      'server/src/main.rs': RUST,
    },
    java: { ...JAVA, 'build.gradle': "apply plugin: 'application'\nmainClassName = 'Main'\n" },
  };
  for (const [language, files] of Object.entries(apps)) {
    await server.deploy(`only-${language}`, files);
    expect(await server.text(`only-${language}`)).toBe(language);
  }
  const library = await server.repo('library', { ...JAVA, 'build.gradle': "apply plugin: 'java'\n" });
  await expectFailure(library.push(), 'nothing to run', 'web: java -cp');
});

test('without toolchains, a version that differs gets a warning that names it', async () => {
  const { output } = await server.deploy('newer', { 'go.mod': 'module newer\n\ngo 1.24\n', 'main.go': GO });
  expect(output).toMatch(
    /warning: go.mod asks for Go 1.24 or later, and the server has 1.19.*setup --toolchains/,
  );
});
