import { afterAll, beforeAll, expect, test } from 'vitest';
import { denoApp, serveChannel, toolchainFlags } from '../support/conda.js';
import { OFFLINE_PIP, wheel } from '../support/packages.js';
import { expectFailure, useServer } from '../support/suite.js';
import { TOOLCHAIN_PACKAGES } from '../support/toolchains.js';
import { GO, JAVA, mavenProject, RUST } from './programs.js';
import { deployTwice, generate, UNCHANGED } from './support.js';

// Each app has a version that Debian does not, and answers with the one that it runs on.
const server = useServer({ packages: TOOLCHAIN_PACKAGES });
let channel;

beforeAll(async () => {
  channel = await serveChannel(server, 'full-channel');
  await server.reconfigure(toolchainFlags(channel));
});
afterAll(() => channel.stop());

const RUBY_SERVER = `require 'socket'
require 'answer'
server = TCPServer.new('127.0.0.1', ENV['PORT'])
loop { server.accept.then { |client| client.gets("\\r\\n\\r\\n"); client.write("HTTP/1.0 200 OK\\r\\n\\r\\n#{RUBY_VERSION} #{ANSWER}") rescue nil; client.close } }`;

test("Ruby compiles a C gem, also where only a neighbour of the Gemfile's patch release exists", async () => {
  const gem = {
    'answer.gemspec':
      "Gem::Specification.new('answer', '1.0') { |s| s.summary = 'x'; s.authors = ['x']; s.files = Dir['ext/*']; s.extensions = ['ext/extconf.rb'] }",
    'ext/extconf.rb': "require 'mkmf'\nhave_header('stdio.h') or abort\ncreate_makefile('answer')\n",
    'ext/answer.c':
      '#include <ruby.h>\nvoid Init_answer(void) { rb_define_global_const("ANSWER", INT2FIX(42)); }\n',
  };
  const made = await generate(
    server,
    gem,
    'mkdir -p vendor/cache && gem build -o vendor/cache/answer-1.0.gem answer.gemspec',
    ['vendor/cache/answer-1.0.gem'],
  );
  const files = {
    ...made,
    '.ruby-version': '3.4.3\n',
    Gemfile: "source 'https://rubygems.org'\nruby file: '.ruby-version'\ngem 'answer'\n",
    'Gemfile.lock':
      'GEM\n  remote: https://rubygems.org/\n  specs:\n    answer (1.0)\n\nPLATFORMS\n  ruby\n\nDEPENDENCIES\n  answer\n\nRUBY VERSION\n   ruby 3.4.3p32\n',
    'app.rb': RUBY_SERVER,
  };
  const output = await deployTwice(server, 'ruby', files, '3.4.8 42');
  expect(output).toContain('asks for Ruby 3.4.3, which conda-forge does not have, so 3.4.8 is used');
  expect(output).toContain(UNCHANGED);
  expect(
    await server.paas(`run ruby ruby -ropenssl -e 'puts File.realpath(OpenSSL::X509::DEFAULT_CERT_FILE)'`),
  ).toMatch(/^\/etc\/ssl/);
});

test("Go builds with cgo, and the server's own is used where it fits", async () => {
  const main = GO.replace(
    'import (',
    '// int answer(void) { return 42; }\nimport "C"\nimport ("fmt"; "runtime"; ',
  ).replace('"go"', 'fmt.Sprint(runtime.Version(), " ", C.answer())');
  await deployTwice(server, 'go', { 'go.mod': 'module a\n\ngo 1.24.0\n', 'main.go': main }, 'go1.24.13 42');
  const { output } = await server.deploy('own', { 'go.mod': 'module a\n\ngo 1.18\n', 'main.go': main });
  expect([output, await server.text('own')]).toEqual([
    expect.stringContaining("the server's Go"),
    expect.stringMatching(/^go1\.19/),
  ]);
});

test('Rust builds the 2024 edition', async () => {
  const files = {
    'Cargo.toml': '[package]\nname = "a"\nversion = "1.0.0"\nedition = "2024"\n',
    'rust-toolchain.toml': '[toolchain]\nchannel = "1.85"\n',
    'src/main.rs': RUST.replace('word::WORD', '"rust"'),
  };
  expect(await deployTwice(server, 'rust', files, 'rust')).toContain('Using Rust 1.85.1');
});

test('Java 21 builds with Maven and with Gradle, and Java 8 with PAAS_BUILD_COMMAND', async () => {
  const javaOf = async (name) =>
    /version "([\d.]+)/.exec(await server.paas(`run ${name} '"$JAVA_HOME/bin/java" -version 2>&1'`))[1];
  await server.deploy('maven', await mavenProject(server, 21));
  await server.deploy('gradle', {
    ...JAVA,
    'system.properties': 'java.runtime.version=21\n',
    'build.gradle': "plugins { id 'java' }\njar { manifest { attributes 'Main-Class': 'Main' } }\n",
  });
  const source = JAVA['src/main/java/Main.java'].replace('var ', 'com.sun.net.httpserver.HttpServer ');
  await server.deploy('eight', {
    'src/main/java/Main.java': source,
    'pom.xml': '',
    'system.properties': 'java.runtime.version=1.8\n',
    ENV: `PAAS_BUILD_COMMAND='mkdir target && javac -d target src/main/java/*.java && cd target && jar cfe a.jar Main *.class'\n`,
  });
  for (const [name, version] of Object.entries({ maven: '21.0.10', gradle: '21.0.10', eight: '1.8.0' }))
    expect([await server.text(name), await javaOf(name)]).toEqual(['java', version]);
});

const PYTHON_APP = `import sys, word
def app(environ, respond):
    respond("200 OK", [])
    return [b"%d.%d " % sys.version_info[:2] + word.WORD]\n`;
const WHEEL = 'wheels/word-1.0-py3-none-any.whl';

test('Python compiles an extension, and gets uv and Poetry 2', async () => {
  const base = { 'app.py': PYTHON_APP, ...(await wheel('word', 'WORD = b"hello"')) };
  const extension = {
    ...base,
    ENV: `${OFFLINE_PIP}PIP_FIND_LINKS='wheels /usr/share/python-wheels'\n`,
    '.python-version': '3.13.2\n',
    'requirements.txt': 'word\n',
    'answer.c':
      '#include <Python.h>\nstatic struct PyModuleDef m = {PyModuleDef_HEAD_INIT, "answer"};\nPyMODINIT_FUNC PyInit_answer(void) { return PyModule_Create(&m); }\n',
    'bin/post_compile': `$(python -c 'import sysconfig as s; print(s.get_config_var("LDSHARED"), "-fPIC -I", s.get_path("include"))') answer.c -o answer.so\n`,
  };
  expect(await deployTwice(server, 'python', extension, '3.13 hello')).toContain(UNCHANGED);
  expect(
    await server.paas(`run python python -c 'import answer, sqlite3, ssl; print(answer.__name__)'`),
  ).toBe('answer\n');

  const project = (dependency, more = '') =>
    `[project]\nname = "app"\nversion = "1"\nrequires-python = ">=3.12"\ndependencies = ["${dependency}"]\n${more}`;
  const preflight = (command) => ({ ENV: OFFLINE_PIP, ...base, ...command });
  const poetry = project(
    'word',
    `[tool.poetry]\npackage-mode = false\n[tool.poetry.dependencies]\nword = { path = "${WHEEL}" }\n`,
  );
  await server.deploy('poetry', preflight({ 'pyproject.toml': poetry }));
  const uv = { 'pyproject.toml': project('word', `[tool.uv.sources]\nword = { path = "${WHEEL}" }\n`) };
  const empty = await server.repo('uv', preflight({ ...uv, 'uv.lock': '' }));
  await expectFailure(empty.push(), 'Fetching uv');
  const tools = `${server.root}/toolchains`;
  await empty.change(
    await generate(
      server,
      { ...base, ...uv },
      `${tools}/uv-*/bin/uv lock --offline -p ${tools}/python-3.13*/bin/python3`,
      ['uv.lock'],
    ),
  );
  expect([await server.text('poetry'), await server.text('uv')]).toEqual(['3.13 hello', '3.13 hello']);
});

test("Deno runs its start task on the app's port, whatever port the code names", async () => {
  const files = {
    'deno.jsonc': '{ // why\n"tasks": {"build": "echo built >made", "start": "deno run -A main.ts"}}',
    'main.ts': "Deno.serve(() => new Response(Deno.readTextFileSync('made') + Deno.version.deno));",
  };
  await deployTwice(server, 'deno', denoApp('2.5', files), 'built\n2.5.7');
});

test('Elixir', async () => {
  const files = {
    'mix.exs': `defmodule A.MixProject do
  use Mix.Project
  def project, do: [app: :a, version: "1.0.0", elixir: "~> 1.17"]
  def application, do: [mod: {A, []}]
end`,
    'lib/a.ex': `defmodule A do
  use Application
  def start(_, _) do
    {:ok, socket} = :gen_tcp.listen(String.to_integer(System.get_env("PORT")), active: false, reuseaddr: true)
    Task.start_link(fn -> answer(socket) end)
  end
  defp answer(socket) do
    {:ok, client} = :gen_tcp.accept(socket)
    :gen_tcp.recv(client, 0)
    :gen_tcp.send(client, "HTTP/1.0 200 OK\\r\\n\\r\\n" <> System.version())
    :gen_tcp.close(client)
    answer(socket)
  end
end`,
  };
  await deployTwice(server, 'elixir', files, '1.19.5');
});

test('.NET serves its code and wwwroot, also where global.json names an SDK that does not exist', async () => {
  const files = {
    'global.json': '{"sdk": {"version": "8.0.101"}}',
    'src/Shop/Shop.csproj':
      '<Project Sdk="Microsoft.NET.Sdk.Web"><PropertyGroup><TargetFramework>net8.0</TargetFramework><ImplicitUsings>enable</ImplicitUsings><NuGetAudit>false</NuGetAudit></PropertyGroup></Project>',
    'src/Shop/Program.cs':
      'var app = WebApplication.Create(args);\napp.UseStaticFiles();\napp.MapGet("/", () => Environment.Version.Major.ToString());\napp.Run();\n',
    'src/Shop/wwwroot/a.txt': 'file',
  };
  expect(await deployTwice(server, 'dotnet', files, '8')).toContain('so 8.0.408 is used');
  expect(await server.text('dotnet', '/a.txt')).toBe('file');
});

test("PAAS_PACKAGES gives programs and libraries, and the server's own programs go on working", async () => {
  const app = `import ctypes, sqlite3, ssl
def app(environ, respond):
    respond("200 OK", [])
    return [b"%d" % ctypes.CDLL("libvips.so.42").vips_version(0)]\n`;
  await server.deploy('media', {
    ENV: `${OFFLINE_PIP}PAAS_PACKAGES=ffmpeg,libvips\n`,
    Procfile:
      'wsgi: app:app\npreflight: echo "int vips_init(); int main() { return vips_init(\\"a\\"); }" | gcc -xc - -lvips -o linked\n',
    'app.py': app,
  });
  expect(await server.text('media')).toBe('8');
  const commands =
    'ffmpeg -v error -f lavfi -i testsrc -frames 1 a.png && vipsthumbnail a.png -s 8 && ./linked && vipsheader tn_a.jpg';
  expect(await server.paas(`run media '${commands}'`)).toContain('8x6');
  for (const command of [
    'git --version',
    'curl --version',
    'node --version',
    'psql --version',
    'ssh -V',
    'php --version',
    'ruby -ropenssl -e 1',
  ])
    expect(await server.ssh(`run media ${command}`)).toMatchObject({
      status: 0,
      output: expect.not.stringContaining('no version information'),
    });
});
