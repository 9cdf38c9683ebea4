# shellcheck shell=bash
_paas() {
  local line=${COMP_LINE:0:COMP_POINT} word
  # bash replaces only $2, which starts after a colon.
  local typed=${line##*[[:space:]]}
  local kept=${typed%"$2"}
  COMPREPLY=()
  while IFS=$'\t' read -r word _; do
    COMPREPLY+=("${word#"$kept"}")
  done < <(printf %s "$line" | command paas completion:next 2>/dev/null)
}
complete -o default -F _paas paas
