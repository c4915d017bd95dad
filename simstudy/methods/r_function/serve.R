# R's side of r_session.py: run the user's script, then call its function on each batch.
# All of this is local and sees only base R, so nothing that the script defines can disturb it.
local(envir = new.env(parent = baseenv()), {
  folder <- Sys.getenv("SIMSTUDY_R_FOLDER")
  script <- Sys.getenv("SIMSTUDY_R_FILE")
  mark <- Sys.getenv("SIMSTUDY_R_MARK")
  wanted <- "Return a vector of estimates, or a list or data frame with `estimate`."

  # A mistake that no other replicate would avoid.
  refuse <- function(...) {
    stop(structure(list(message = paste0(...)), class = c("refusal", "condition")))
  }

  listed <- function(names) paste0("'", names, "'", collapse = ", ")

  described <- function(condition) {
    call <- conditionCall(condition)
    inner <- if (is.call(call) && is.name(call[[1]])) as.character(call[[1]])
    text <- iconv(enc2utf8(conditionMessage(condition)), "UTF-8", "UTF-8", sub = "?")
    text <- trimws(gsub("\\s+", " ", paste(text, collapse = " ")))
    paste0(if (nzchar(text)) text else "No message", sprintf(" (in %s)", setdiff(inner, "method")))
  }

  find_function <- function(request) {
    method <- get0(request$name, globalenv(), mode = "function", inherits = FALSE)
    if (is.null(method)) {
      defined <- names(Filter(is.function, as.list(globalenv())))
      others <- if (length(defined)) paste("Choose from:", listed(sort(defined))) else "Define it"
      refuse(script, " defines no function '", request$name, "'. ", others, ".")
    }
    formal <- formals(args(method))
    frames <- seq_along(request$frames)
    open <- "..." %in% names(formal)
    if (!open && length(formal) < length(frames)) {
      refuse("Give '", request$name, "' an argument for the areas, and one for any units.")
    }
    further <- formal[-frames]
    unknown <- setdiff(names(request$arguments), names(further))
    if (!open && length(unknown)) {
      refuse("'", request$name, "' has no further argument ", listed(unknown), ". Add it, or drop it.")
    }
    if (identical(further[1], alist(units = )) && !"units" %in% names(request$arguments)) {
      refuse("'", request$name, "' takes the sampled units. Add units = true.")
    }
    method
  }

  # One replicate's data frame. r_frames.py describes the columns.
  frame_of <- function(columns, row, labels = NULL) {
    frame <- lapply(columns, function(column) {
      size <- column$length
      values <- column$values
      if (length(values) > size) values <- values[(row - 1) * size + seq_len(size)]
      values[is.na(values)] <- NA
      values
    })
    held <- frame[["area"]] > 0
    if (!all(held)) frame <- lapply(frame, `[`, held)
    for (name in names(columns)) {
      levels <- columns[[name]]$levels
      if (!is.null(levels)) {
        frame[[name]] <- `attributes<-`(as.integer(frame[[name]]), list(levels = levels, class = "factor"))
      }
    }
    class(frame) <- "data.frame"
    `attr<-`(frame, "row.names", if (is.null(labels)) .set_row_names(sum(held)) else labels)
  }

  # One number for each area, in their order. `area` holds the labels that came with the numbers.
  by_area <- function(values, what, area, labels) {
    numbers <- is.numeric(values) || (is.logical(values) && all(is.na(values)))
    if (!numbers || sum(dim(values) > 1) > 1) {
      refuse("It returned ", what, " of class '", class(values)[1], "'. ", wanted)
    }
    if (length(values) != length(if (is.null(area)) labels else area)) {
      refuse(
        "It returned ", what, " of length ", length(values), " for ",
        length(if (is.null(area)) labels else area), " areas. Return one for each, with NA where ",
        "there is none, or a data frame with a column `area`."
      )
    }
    given <- names(drop(values))
    if (is.null(area) && !identical(given, labels) && setequal(given, labels)) {
      if (identical(given, as.character(seq_along(labels)))) {
        refuse(
          "It returned ", what, " named 1, 2, 3, ..., which may be rows or the areas' labels. ",
          "Use unname() for rows, or return a data frame with a column `area`."
        )
      }
      area <- given
    }
    if (is.null(area)) as.double(values) else as.double(values)[match(labels, area)]
  }

  # The estimates, followed by their standard errors if there are any.
  numbers_of <- function(result, labels) {
    if (!is.list(result)) {
      return(by_area(result, "a result", NULL, labels))
    }
    result <- Filter(Negate(is.null), as.list(result))
    if (!"estimate" %in% names(result)) refuse("Its result has no `estimate`. ", wanted)
    error <- intersect(c("se", "mse"), names(result))
    if (length(error) > 1) refuse("Its result has both `se` and `mse`. Keep one.")
    unused <- setdiff(names(result), c("area", "estimate", error))
    if (length(unused)) warning("Its result's ", listed(unused), " is not used.", call. = FALSE)
    area <- result[["area"]]
    if (!is.null(area)) {
      area <- if (is.numeric(area)) sprintf("%.15g", area) else as.character(area)
      stray <- area[!area %in% labels | duplicated(area)]
      if (length(stray)) {
        refuse("Its result's area '", stray[1], "' is unknown or repeated. Give each label once.")
      }
    }
    estimate <- by_area(result[["estimate"]], "an `estimate`", area, labels)
    if (!length(error)) {
      return(estimate)
    }
    se <- by_area(result[[error]], paste0("an `", error, "`"), area, labels)
    c(estimate, if (error == "mse") sqrt(replace(se, which(se < 0), NA)) else se)
  }

  answer <- function(request) {
    labels <- request$labels
    seeds <- request$seeds
    numbers <- matrix(NA_real_, 2 * length(labels), length(seeds))
    errors <- warned <- character(length(seeds))
    has_se <- FALSE
    frames <- lapply(c("areas", "units")[seq_along(request$frames)], as.name)
    call <- as.call(c(as.name("method"), frames, request$arguments))
    scope <- new.env(parent = globalenv())

    one <- function(k) {
      scope$areas <- frame_of(request$frames[[1]], request$first + k, labels)
      if (length(frames) > 1) scope$units <- frame_of(request$frames[[2]], request$first + k)
      set.seed(seeds[k])
      found <- numbers_of(eval(call, scope), labels)
      numbers[seq_along(found), k] <<- found
      has_se <<- has_se || length(found) > length(labels)
    }
    note <- function(warning) {
      if (getOption("warn") < 2) { # Otherwise the user wants an error.
        if (nchar(warned[k]) < 5000) warned[k] <<- paste0(warned[k], described(warning), "\n")
        try(invokeRestart("muffleWarning"), silent = TRUE)
      }
    }
    refusal <- tryCatch(refusal = conditionMessage, {
      scope$method <- find_function(request)
      for (k in seq_along(seeds)) {
        tryCatch(
          withCallingHandlers(one(k), warning = note),
          error = function(error) errors[k] <<- described(error)
        )
      }
      ""
    })
    reply <- file(file.path(folder, "reply"), "wb")
    writeBin(as.vector(numbers), reply)
    writeBin(enc2utf8(c(refusal, if (has_se) "se" else "", errors, warned)), reply, useBytes = TRUE)
    close(reply)
  }

  # Say that R is ready, and wait for a request. The user may have left a sink, or closed any file.
  is_asked <- function() {
    while (sink.number()) sink()
    cat(mark, "\n", sep = "")
    flush(stdout())
    input <- file("stdin")
    on.exit(close(input))
    length(readLines(input, 1)) > 0
  }

  options(warn = 1, showErrorCalls = FALSE)
  set.seed(1) # What the script draws as it loads is the same in every worker.
  source(file.path(".", script), keep.source = TRUE)
  while (is_asked()) answer(readRDS(file.path(folder, "request")))
})
