// Small web servers, for the server's toolchains and for fetched ones.

export const GO = `package main
import ("net/http"; "os")
func main() {
  http.ListenAndServe(":" + os.Getenv("PORT"), http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { w.Write([]byte("go")) }))
}`;

export const RUST = `use std::io::{Read, Write};
fn main() {
  let port: u16 = std::env::var("PORT").unwrap().parse().unwrap();
  for mut stream in std::net::TcpListener::bind(("127.0.0.1", port)).unwrap().incoming().flatten() {
    let _ = stream.read(&mut [0; 4096]);
    let _ = write!(stream, "HTTP/1.0 200 OK\\r\\n\\r\\n{}", word::WORD);
  }
}`;

export const JAVA = {
  'src/main/java/Main.java': `public class Main {
  public static void main(String[] args) throws Exception {
    var server = com.sun.net.httpserver.HttpServer.create(new java.net.InetSocketAddress(Integer.parseInt(System.getenv("PORT"))), 0);
    server.createContext("/", exchange -> { exchange.sendResponseHeaders(200, 4); exchange.getResponseBody().write("java".getBytes()); exchange.close(); });
    server.start();
  }
}`,
};

/** A Maven project that takes its plugins from Debian. */
export async function mavenProject(server, release) {
  const versionOf = (name) =>
    server.sh(`ls /usr/share/maven-repo/org/apache/maven/plugins/maven-${name}-plugin | sort -V | tail -n 1`);
  const MAIN_CLASS =
    '<configuration><archive><manifest><mainClass>Main</mainClass></manifest></archive></configuration>';
  let plugins = '';
  for (const name of ['resources', 'compiler', 'surefire', 'jar']) {
    plugins += `<plugin><artifactId>maven-${name}-plugin</artifactId><version>${await versionOf(name)}</version>${name === 'jar' ? MAIN_CLASS : ''}</plugin>`;
  }
  const pom = `<project><modelVersion>4.0.0</modelVersion><groupId>test</groupId><artifactId>app</artifactId><version>1</version>
    <properties><maven.compiler.release>${release}</maven.compiler.release></properties><build><plugins>${plugins}</plugins></build></project>`;
  const offline = '--offline\n-Dmaven.repo.local=/usr/share/maven-repo\n';
  return { ...JAVA, 'pom.xml': pom, '.mvn/maven.config': offline };
}
