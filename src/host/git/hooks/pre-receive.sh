#!/bin/sh
# Notes each update before git makes it, so that one whose deploy is cut short can be undone.
while read -r old new ref; do
  case $ref in
    refs/heads/*)
      if [ "$(git cat-file -t "$new" 2>/dev/null)" = tag ]; then
        echo "error: that is a tag object, and a branch can only hold a commit"
        echo "Push the commit that it names: git push paas 'TAG^{commit}:$ref'"
        exit 1
      fi
      echo "$old $new $ref" >>pending-push || exit
      ;;
    refs/replace/*)
      case $new in *[!0]*)
        echo "error: $ref would swap an object of other commits, so paas takes no replace refs"
        echo "Push branches and tags only, as in: git push paas main --tags"
        exit 1
        ;;
      esac
      ;;
  esac
done
# Else a power cut could keep the update and lose the note.
[ ! -e pending-push ] || exec sync pending-push .
