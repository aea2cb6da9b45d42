# Look up, enroll, repeat on a time-out, keep the receipt. Needs httr2 and jsonlite.
# See docs/edc.md for the settings.
library(httr2)

give_up <- function(..., status = 1) {
  message(...)
  quit(status = status)
}

# Repeats the very same call after a time-out, a broken connection or a passing error such as 503.
send <- function(request) {
  for (pause in c(0, 1, 2, 4, 8)) {
    Sys.sleep(pause)
    reply <- tryCatch(req_perform(request), error = function(failure) NULL)
    if (is.null(reply) || resp_status(reply) >= 500 || resp_status(reply) == 429) next
    body <- resp_body_json(reply, check_type = FALSE)
    if (resp_is_error(reply)) give_up(body$code, ": ", body$detail)
    return(body)
  }
  give_up("No answer. Run this again with the same id: it never assigns twice.")
}

given <- commandArgs(trailingOnly = TRUE)
if (length(given) < 3) give_up("Usage: enroll.R TRIAL PARTICIPANT SITE [FACTOR=LEVEL]...", status = 2)
pairs <- given[-(1:3)]

enrollments <- request(Sys.getenv("SEALEDLOT_URL")) |>
  req_url_path_append("v1", "trials", given[1], "enrollments") |>
  req_auth_bearer_token(Sys.getenv("SEALEDLOT_TOKEN")) |>
  req_timeout(as.numeric(Sys.getenv("EDC_TIMEOUT", "30"))) |>
  req_error(is_error = function(reply) FALSE)

found <- send(req_url_query(enrollments, participant = given[2]))$items
if (length(found) > 0) {
  message("Already enrolled. Check that this is the same person.")
  enrollment <- found[[1]]
} else {
  body <- list(participant = given[2], site = given[3])
  if (length(pairs) > 0) body$stratum <- as.list(setNames(sub("^[^=]*=", "", pairs), sub("=.*", "", pairs)))
  if (nzchar(Sys.getenv("EDC_USER"))) body$on_behalf_of <- Sys.getenv("EDC_USER")
  enrollment <- send(req_body_json(enrollments, body))
}

# As bytes: a changed line end or encoding would break the signature.
writeBin(charToRaw(enrollment$receipt), paste0(enrollment$number, ".receipt"))
enrollment$receipt <- NULL
writeLines(jsonlite::toJSON(enrollment, auto_unbox = TRUE, null = "null", pretty = TRUE))
