import { expect, test } from 'vitest';
import { expectFailure, useServer } from '../support/suite.js';
import { TOOLCHAIN_PACKAGES } from '../support/toolchains.js';
import { deployTwice } from './support.js';

const server = useServer({ packages: TOOLCHAIN_PACKAGES });

const GO = `package main
import ("net/http"; "os")
func main() {
  http.ListenAndServe(":" + os.Getenv("PORT"), http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { w.Write([]byte("go")) }))
}`;

const RUST = `use std::io::{Read, Write};
fn main() {
  let port: u16 = std::env::var("PORT").unwrap().parse().unwrap();
  for mut stream in std::net::TcpListener::bind(("127.0.0.1", port)).unwrap().incoming().flatten() {
    let _ = stream.read(&mut [0; 4096]);
    let _ = write!(stream, "HTTP/1.0 200 OK\\r\\n\\r\\n{}", word::WORD);
  }
}`;

const JAVA = {
  'src/main/java/Main.java': `public class Main {
  public static void main(String[] args) throws Exception {
    var server = com.sun.net.httpserver.HttpServer.create(new java.net.InetSocketAddress(Integer.parseInt(System.getenv("PORT"))), 0);
    server.createContext("/", exchange -> { exchange.sendResponseHeaders(200, 4); exchange.getResponseBody().write("java".getBytes()); exchange.close(); });
    server.start();
  }
}`,
};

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
  const versionOf = (name) =>
    server.sh(`ls /usr/share/maven-repo/org/apache/maven/plugins/maven-${name}-plugin | sort -V | tail -n 1`);
  let plugins = '';
  for (const name of ['resources', 'compiler', 'surefire', 'jar']) {
    plugins += `<plugin><artifactId>maven-${name}-plugin</artifactId><version>${await versionOf(name)}</version></plugin>`;
  }
  const pom = `<project><modelVersion>4.0.0</modelVersion><groupId>test</groupId><artifactId>app</artifactId><version>1</version>
    <properties><maven.compiler.release>17</maven.compiler.release></properties><build><plugins>${plugins}</plugins></build></project>`;
  const offline = '--offline\n-Dmaven.repo.local=/usr/share/maven-repo\n';
  await server.deploy('maven', {
    ...JAVA,
    'pom.xml': pom,
    '.mvn/maven.config': offline,
    Procfile: 'web: java -cp target/app-1.jar Main\n',
  });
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
    Procfile: 'web: java -jar target/app.jar\n',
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
