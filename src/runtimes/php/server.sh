# shellcheck shell=bash
# Serves the folder $2 on $PORT, with the php-fpm $1 behind a small nginx of the app's own.
# $3 and $4 are the default body size and time-out.
# php-fpm runs any code that it is sent, so it must not listen where another app could reach it.
set -eu
root=$(cd "./$2" && pwd)
sessions=$HOME/.php-sessions
mkdir -p "$sessions"

# Not in /tmp, which is cleaned by age. Paths go through /proc, since a socket's can have only 107 bytes.
folder=$(mktemp -d "$PWD/.paas/php.XXXXXX")
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$folder"' EXIT
trap exit TERM
cd "$folder"
run=/proc/self/cwd
[ "$(id -u)" = 0 ] && user='user root;' || user=
[[ $BIND_ADDRESS = *:* ]] && address=[$BIND_ADDRESS] || address=$BIND_ADDRESS

# A setting ($1, else $2) as a whole number, given its units and their factors.
amount() {
  awk 'BEGIN {
    text = tolower(ARGV[1] ~ /[0-9]/ ? ARGV[1] : ARGV[2]); split(ARGV[4], factors)
    number = text; gsub(/[^0-9.]/, "", number); gsub(/[^a-z]/, "", text)
    unit = text == "" ? 0 : index(ARGV[3], substr(text, 1, 1))
    printf "%.0f", number * (unit ? factors[unit] : 1) + 0.49
  }' "$@"
}
body_bytes=$(amount "${PAAS_MAX_BODY_SIZE-}" "$3" kmg '1024 1048576 1073741824')
seconds=$(amount "${PAAS_REQUEST_TIMEOUT-}" "$4" mhdw '60 3600 86400 604800')

# These are defaults, which .user.ini and ini_set() can change. The server's own folder for sessions is read-only here.
cat >fpm.conf <<END
[global]
error_log = /dev/null
[app]
listen = $run/fpm.sock
pm = ondemand
pm.max_children = ${WEB_CONCURRENCY:-${UWSGI_PROCESSES:-5}}
clear_env = no
catch_workers_output = yes
decorate_workers_output = no
php_value[variables_order] = EGPCS
php_value[upload_max_filesize] = $body_bytes
php_value[post_max_size] = $body_bytes
php_value[max_execution_time] = $seconds
php_value[max_input_time] = -1
php_value[session.save_path] = "\${HOME}/.php-sessions"
php_value[session.gc_probability] = 1
END

# The nginx in front enforces the limits, so those of this one are wider.
cat >nginx.conf <<END
daemon off;
master_process off;
$user
pid $run/nginx.pid;
error_log stderr;
events {}
http {
  include $run/../mime.types;
  types_hash_max_size 2048;
  types_hash_bucket_size 128;
  default_type application/octet-stream;
  access_log off;
  $(for module in client_body proxy fastcgi uwsgi scgi; do echo "${module}_temp_path $run/$module;"; done)
  map \$http_x_forwarded_proto \$forwarded_https { https on; }
  map \$sent_http_content_type \$file_expires { default off; ~^text/html epoch; }
  server {
    listen $address:$PORT;
    root .;
    index index.php index.html;
    absolute_redirect off;
    client_max_body_size 0;
    large_client_header_buffers 8 32k;
    underscores_in_headers on;
    include $run/../denials.conf;
    location ~ /(ENV|Procfile|composer\.(json|lock)|\.(?!well-known/).*)\$ { return 404; }
    location / {
      expires \$file_expires;
      try_files \$uri \$uri/ /index.php\$is_args\$args;
    }
    location ~ ^(?<script>.+?\.php)(?<path_info>/.*)?\$ {
      try_files \$script =404;
      include /etc/nginx/fastcgi_params;
      # PHP looks for .user.ini only if the script's path starts with this one.
      fastcgi_param DOCUMENT_ROOT \$realpath_root;
      fastcgi_param SCRIPT_FILENAME \$realpath_root\$script;
      fastcgi_param PATH_INFO \$path_info;
      fastcgi_param HTTP_HOST \$http_host;
      fastcgi_param SERVER_NAME \$host;
      fastcgi_param SERVER_PORT \$http_x_forwarded_port if_not_empty;
      fastcgi_param REQUEST_SCHEME \$http_x_forwarded_proto if_not_empty;
      fastcgi_param HTTPS \$forwarded_https if_not_empty;
      fastcgi_param REMOTE_ADDR \$http_x_forwarded_for if_not_empty;
      fastcgi_read_timeout $((seconds + 60))s;
      fastcgi_send_timeout $((seconds + 60))s;
      fastcgi_buffering off;
      fastcgi_buffer_size 32k;
      fastcgi_buffers 8 32k;
      fastcgi_pass unix:$run/fpm.sock;
    }
  }
}
END

"$1" --nodaemonize --force-stderr --allow-to-run-as-root --fpm-config fpm.conf &
until [ -S fpm.sock ]; do
  kill -0 $!
  sleep 0.02
done
nginx -p "$root/" -c "$run/nginx.conf" &
wait -n
