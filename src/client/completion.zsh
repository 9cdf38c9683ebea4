#compdef paas
_paas() {
  local -a choices
  local word summary
  print -rn -- "${words[1,CURRENT-1]} $PREFIX" | command paas completion:next 2>/dev/null |
    while IFS=$'\t' read -r word summary; do choices+=("${word//:/\\:}${summary:+:$summary}"); done
  _describe paas choices || _files
}
if [[ $funcstack[1] == _paas ]]; then
  _paas "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit }
  compdef _paas paas
fi
