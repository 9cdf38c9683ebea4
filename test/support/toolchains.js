export const TOOLCHAIN_PACKAGES =
  `golang-go cargo gcc libc6-dev ruby ruby-bundler ruby-rack puma php-fpm php-cli composer
  default-jdk-headless maven libmaven-compiler-plugin-java libmaven-jar-plugin-java libmaven-resources-plugin-java
  libsurefire-java gradle leiningen libclojure-java python3-poetry python3-setuptools-whl python3-wheel-whl pipenv`.split(
    /\s+/,
  );
