#!/usr/bin/env bash
# Look up, enroll, repeat on a time-out, keep the receipt. Needs curl 7.71 or later, and jq.
# See docs/edc.md for the settings.
set -euo pipefail

[ $# -ge 3 ] || { echo "Usage: enroll.sh TRIAL PARTICIPANT SITE [FACTOR=LEVEL]..." >&2; exit 2; }
url="${SEALEDLOT_URL:?}/v1/trials/$1/enrollments" token=${SEALEDLOT_TOKEN:?} participant=$2 site=$3
shift 3
reply=$(mktemp)
trap 'rm -f "$reply"' EXIT

# curl repeats the very same call after a time-out, a broken connection or a passing error such as 503.
# The token goes in on standard input, where other users of the machine cannot see it.
call() {
  local status
  status=$(curl --silent --header @- --output "$reply" --write-out '%{http_code}' \
    --max-time "${EDC_TIMEOUT:-30}" --retry 4 --retry-all-errors "$@" "$url" \
    <<<"Authorization: Bearer $token") || status=000
  case $status in
    2??) return ;;
    000 | 429 | 5??) echo "No answer. Run this again with the same id: it never assigns twice." >&2 ;;
    *) jq --raw-output '"\(.code): \(.detail)"' "$reply" >&2 ;;
  esac
  exit 1
}

call --get --data-urlencode "participant=$participant"
enrollment=$(jq '.items[0] // empty' "$reply")
if [ -n "$enrollment" ]; then
  echo "Already enrolled. Check that this is the same person." >&2
else
  body=$(jq --null-input --arg participant "$participant" --arg site "$site" '{
    $participant, $site, on_behalf_of: env.EDC_USER,
    stratum: ($ARGS.positional | map(capture("(?<key>[^=]*)=(?<value>.*)")) | from_entries)
  }' --args "$@")
  call --header 'Content-Type: application/json' --data-binary "$body"
  enrollment=$(cat "$reply")
fi

jq --join-output .receipt <<<"$enrollment" >"$(jq --raw-output .number <<<"$enrollment").receipt"
jq 'del(.receipt)' <<<"$enrollment"
