#!/bin/sh
# Written by paas; edits are overwritten. Prints a line for each process in one of Docker's containers: the container's id,
# the seconds of CPU that the process and its ended children have used, and the bytes of its resident memory.
grep -sHoEm 1 'docker[-/][0-9a-f]{64}' /proc/[0-9]*/cgroup | awk -v tick="$(getconf CLK_TCK)" -v page="$(getconf PAGESIZE)" '{
  split($0, path, "/")
  file = "/proc/" path[3] "/stat"
  if ((getline line <file) > 0) {
    sub(/.*\) /, "", line)
    split(line, field, " ")
    printf "%s %.2f %.0f\n", substr($0, length($0) - 63), (field[12] + field[13] + field[14] + field[15]) / tick, field[22] * page
  }
  close(file)
}'
