openapi: 3.1.0
info:
  title: deltawarden
  version: "1"
  description: The gate in front of Delta Lake tables. http.md has examples.
  license: {name: Apache-2.0, identifier: Apache-2.0}
servers:
  - url: http://127.0.0.1:7474
security:
  - token: []
  - {}

paths:
  /v1/health:
    get:
      operationId: problems
      summary: What is wrong now, and the requests that were refused lately. It reads no store.
      responses:
        "200":
          description: What the caller's token may see of both.
          content: {application/json: {schema: {$ref: "#/components/schemas/DaemonHealth"}}}
        default: {$ref: "#/components/responses/Problem"}

  /v1/tables:
    get:
      operationId: listTables
      summary: The tables that the caller's token covers, as last seen. It reads no store.
      responses:
        "200":
          description: Tables by name, and the roots where more may be found or made.
          content: {application/json: {schema: {$ref: "#/components/schemas/Tables"}}}
        default: &problem {$ref: "#/components/responses/Problem"}

  /v1/tables/{name}:
    parameters: &table [{$ref: "#/components/parameters/name"}]
    get:
      operationId: status
      summary: The table's state, read from its log.
      parameters:
        - {name: version, in: query, schema: {type: integer, minimum: 0}}
        - {name: backlog, in: query, description: Also count the files that await a rewrite. This reads footers., schema: {type: boolean}}
      responses:
        "200":
          description: As `deltawarden status --json`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: *problem

  /v1/tables/{name}/findings:
    parameters: *table
    get:
      operationId: findings
      summary: What the watcher has found, errors first.
      responses: &health
        "200":
          description: The current findings.
          content: {application/json: {schema: {$ref: "#/components/schemas/TableFindings"}}}
        default: *problem
    delete:
      operationId: dismissFindings
      summary: Forget failed jobs, a failed write, and findings on past commits that harm no more.
      responses: *health

  /v1/tables/{name}/audit:
    parameters: *table
    get:
      operationId: audit
      summary: Replay the retained history through the gate.
      parameters:
        - {name: deep, in: query, description: "Also read live footers, and set the table's health.", schema: {type: boolean}}
        - {name: since, in: query, schema: {type: integer, minimum: 0}}
      responses:
        "200":
          description: The audit ran, whatever it found.
          content:
            application/json:
              schema:
                type: object
                required: [findings]
                additionalProperties: false
                properties: {findings: &findings {$ref: "#/components/schemas/Findings"}}
        default: *problem

  /v1/tables/{name}/create:
    parameters: *table
    post:
      operationId: create
      summary: Write version 0 of a configured table, or of a new one below a root.
      parameters:
        - &dryRun {$ref: "#/components/parameters/dry_run"}
        - {name: partition_by, in: query, schema: {type: array, items: {type: string}}}
        - {name: enable, in: query, description: Turn type widening on., schema: {type: boolean}}
        - name: file_size
          in: query
          description: The Parquet file's size, if the body is only its end.
          schema: {type: integer}
        - name: file_path
          in: query
          description: The Parquet file's path. It is not opened; its key=value folders become partition columns.
          schema: {type: string}
        - name: allowed_files
          in: query
          description: A shell pattern. A folder that holds another table, or a Parquet file of another name, is refused.
          schema: {type: string}
      requestBody:
        required: true
        content:
          application/json: {schema: {type: object, description: A Delta schema.}}
          text/plain: {schema: {type: string, description: Columns as in SQL.}}
          application/vnd.apache.parquet: {}
      responses: &written
        "200": &outcome {$ref: "#/components/responses/Outcome"}
        default: *problem

  /v1/tables/{name}/commits:
    parameters: *table
    post:
      operationId: commit
      summary: Commit Delta actions. The daemon completes history and commitInfo, and picks the version.
      parameters:
        - *dryRun
        - &key {$ref: "#/components/parameters/Idempotency-Key"}
        - name: read_version
          in: query
          description: The version that the writer read; the newest by default.
          schema: {type: integer, minimum: -1}
        - name: verbatim
          in: query
          description: Exactly these bytes at read_version + 1, which may be 0.
          schema: {type: boolean}
        - &enforced
          name: constraints_enforced
          in: query
          description: The writer has enforced the table's constraints, generated and identity columns.
          schema: {type: boolean}
      requestBody: &lines
        required: true
        content: {application/x-ndjson: {schema: {type: string}}}
      responses: *written

  /v1/tables/{name}/log/{version}:
    parameters:
      - {$ref: "#/components/parameters/name"}
      - {name: version, in: path, required: true, schema: {type: integer, minimum: 0}}
    put:
      operationId: commitVerbatim
      summary: Exactly these bytes at exactly this version, or a refusal. 409 means that it is taken.
      parameters: [*dryRun, *enforced]
      requestBody: *lines
      responses:
        "200": *outcome
        "202":
          description: The commit would pass, but the daemon is in dry-run mode and wrote nothing.
          content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
        default: *problem

  /v1/tables/{name}/append:
    parameters: *table
    post:
      operationId: append
      summary: Add Parquet files that lie in the table's folder.
      parameters: [*dryRun, *key]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [files]
              additionalProperties: false
              properties:
                files:
                  type: array
                  minItems: 1
                  items:
                    oneOf:
                      - {type: string, description: A file or a folder relative to the table. It is not percent-encoded.}
                      - type: object
                        required: [path]
                        additionalProperties: false
                        properties:
                          path: {type: string}
                          partition_values: &values {$ref: "#/components/schemas/PartitionValues"}
                partition_values: *values
                evolve: {type: boolean, description: Widen and add columns as the policy allows.}
                cast: {type: boolean, description: "Convert a file to the table's types, if every value converts."}
                upcast: {type: boolean, description: Commit a widened copy of a narrower file.}
                txn:
                  type: object
                  required: [appId, version]
                  additionalProperties: false
                  properties: {appId: {type: string}, version: {type: integer}}
                constraints_enforced: &flag {type: boolean}
                dry_run: *flag
      responses: *written

  /v1/tables/{name}/widen:
    parameters: *table
    post:
      operationId: widen
      summary: Widen columns in one commit.
      parameters: [*dryRun, *key]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [changes]
              additionalProperties: false
              properties:
                changes: &changes
                  type: array
                  minItems: 1
                  items:
                    type: object
                    required: [column, type]
                    additionalProperties: false
                    properties:
                      column: {type: string, examples: [a.b, m.key, arr.element.x]}
                      type: {type: string, examples: [long, "decimal(12,2)"]}
                enable: *flag
                dry_run: *flag
      responses: *written

  /v1/tables/{name}/enable:
    parameters: *table
    post:
      operationId: enable
      summary: Turn type widening on.
      parameters: [*dryRun]
      responses: *written

  /v1/tables/{name}/prune:
    parameters: *table
    post:
      operationId: prune
      summary: Remove the type history that no live file needs.
      parameters: [*dryRun]
      responses: *written

  /v1/tables/{name}/repair:
    parameters: *table
    post:
      operationId: repair
      summary: Mend float bounds and partition strings after another writer's widening.
      parameters: [*dryRun]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties: {missing_files: *flag, dry_run: *flag}
      responses: *written

  /v1/tables/{name}/set:
    parameters: *table
    post:
      operationId: set
      summary: Change or remove table properties.
      parameters: [*dryRun]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                properties: {type: object, additionalProperties: {type: [string, "null"]}}
                unset: {type: array, items: {type: string}}
                raise_protocol: *flag
                constraints_enforced: *flag
                dry_run: *flag
      responses: *written

  /v1/tables/{name}/restore:
    parameters: *table
    post:
      operationId: restore
      summary: Commit an earlier version's files, schema and properties again.
      parameters: [*dryRun, *key]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties: {version: {type: integer, minimum: 0}, dry_run: *flag}
      responses: *written

  /v1/tables/{name}/history:
    parameters: *table
    get:
      operationId: history
      summary: The commits that are still in the log, newest first.
      parameters:
        - {name: limit, in: query, schema: {type: integer, minimum: 1}}
      responses:
        "200":
          description: The newest version, and the commits.
          content:
            application/json:
              schema:
                type: object
                required: [version, commits]
                additionalProperties: false
                properties:
                  version: {type: integer}
                  commits: {type: array, items: {$ref: "#/components/schemas/Commit"}}
                  findings: *findings
        default: *problem

  /v1/tables/{name}/checkpoint:
    parameters: *table
    post:
      operationId: checkpoint
      summary: Write a checkpoint of the newest version.
      parameters: [*dryRun]
      responses: *written

  /v1/tables/{name}/rewrite:
    parameters: *table
    post:
      operationId: rewrite
      summary: Start a job that rewrites narrow files. A dry run answers 200 at once.
      parameters: [*dryRun, *key]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties: {prune: *flag, conform: *flag, dry_run: *flag}
      responses: &started
        "200": *outcome
        "202":
          description: The job has been queued.
          headers: {Location: {schema: {type: string}}}
          content: &job {application/json: {schema: {$ref: "#/components/schemas/Job"}}}
        default: *problem

  /v1/tables/{name}/convert:
    parameters: *table
    post:
      operationId: convert
      summary: Start a job that makes a table of the Parquet files in its folder. A dry run answers 200 at once.
      parameters: [*dryRun, *key]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                partition_by: {type: array, items: {type: string}, description: "Each is COLUMN or COLUMN:TYPE."}
                dry_run: *flag
      responses: *started

  /v1/tables/{name}/compact:
    parameters: *table
    post:
      operationId: compact
      summary: Start a job that merges small files. A dry run answers 200 at once.
      parameters: [*dryRun, *key]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                target_size: {type: integer, minimum: 1, description: In bytes.}
                partition:
                  type: object
                  description: Only the files with these partition values, each a string or null.
                dry_run: *flag
      responses: *started

  /v1/tables/{name}/vacuum:
    parameters: *table
    post:
      operationId: vacuum
      summary: Start a job that deletes the files that no retained version needs.
      parameters: [*dryRun, *key]
      requestBody: &retention
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties: {retain_hours: {type: number, minimum: 0}, force: *flag, dry_run: *flag}
      responses: *started

  /v1/tables/{name}/expire-log:
    parameters: *table
    post:
      operationId: expireLog
      summary: Start a job that deletes the log files that are past their retention.
      parameters: [*dryRun, *key]
      requestBody: *retention
      responses: *started

  /v1/tables/{name}/rewrite/plan:
    parameters: *table
    get:
      operationId: planRewrite
      summary: Split a rewrite into units for `deltawarden rewrite --work`.
      parameters:
        - &units {name: units, in: query, schema: {type: integer, minimum: 1, default: 1}}
      responses: &planned
        "200":
          description: At most that many units, each one line of text.
          content:
            application/json:
              schema:
                type: object
                required: [units]
                additionalProperties: false
                properties: {units: &texts {type: array, items: {type: string}}, findings: *findings}
        default: *problem

  /v1/tables/{name}/rewrite/finish:
    parameters: *table
    post:
      operationId: finishRewrite
      summary: Check and commit the lines that the work step printed.
      parameters: [*dryRun, {name: prune, in: query, schema: {type: boolean}}]
      requestBody: *lines
      responses: *written

  /v1/tables/{name}/retype:
    parameters: *table
    post:
      operationId: retype
      summary: Start a job that converts columns to other types. A dry run answers 200 when it has read the values.
      parameters: [*dryRun, *key]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [changes]
              additionalProperties: false
              properties: {changes: *changes, dry_run: *flag}
      responses: *started

  /v1/tables/{name}/retype/plan:
    parameters: *table
    get:
      operationId: planRetype
      summary: Split a retype into units for `deltawarden retype --work`.
      parameters:
        - name: changes
          in: query
          required: true
          description: A column, then its type, and so on, as in `changes=id&changes=long`.
          schema: {type: array, minItems: 2, items: {type: string}}
        - *units
      responses: *planned

  /v1/tables/{name}/retype/finish:
    parameters: *table
    post:
      operationId: finishRetype
      summary: Check the lines that the work step printed, convert what they lack, and commit.
      parameters: [*dryRun]
      requestBody: *lines
      responses: *written

  /v1/tables/{name}/drop-feature:
    parameters: *table
    post:
      operationId: dropFeature
      summary: Start a job that rewrites, prunes and drops type widening. A dry run answers 200 at once.
      parameters: [*dryRun, *key]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                truncate_history: *flag
                retain_hours: {type: number, minimum: 0, default: 24}
                dry_run: *flag
      responses: *started

  /v1/jobs:
    get:
      operationId: listJobs
      summary: Jobs under way and recent ones, oldest first.
      responses:
        "200":
          description: The jobs on tables that the caller's token covers.
          content:
            application/json:
              schema:
                type: object
                required: [jobs]
                properties: {jobs: {type: array, items: {$ref: "#/components/schemas/Job"}}}
        default: *problem

  /v1/jobs/{id}:
    parameters:
      - {name: id, in: path, required: true, schema: {type: string}}
    get:
      operationId: job
      summary: A job's progress or result.
      responses: &oneJob
        "200": {description: The job., content: *job}
        default: *problem
    delete:
      operationId: cancelJob
      summary: Ask a job to stop. What it has committed stays.
      responses: *oneJob

  /healthz:
    get:
      operationId: health
      summary: Whether the daemon is alive. No problem fails it; `health` tells of those.
      security: []
      responses: &probe
        "200":
          description: Yes.
          content:
            application/json:
              schema:
                type: object
                required: [status, health, problems]
                properties:
                  status: {const: ok}
                  health: {$ref: "#/components/schemas/Health"}
                  problems: {type: array, items: {$ref: "#/components/schemas/ProblemKind"}}
        default: *problem

  /readyz:
    get:
      operationId: readiness
      summary: Whether every table has been looked at, or five seconds have passed since the start.
      security: []
      responses: *probe

  /metrics:
    get:
      operationId: metrics
      summary: Prometheus metrics.
      responses:
        "200": {description: The text format., content: {text/plain: {}}}
        default: *problem

  /:
    get:
      operationId: page
      summary: The status page.
      parameters:
        - {name: q, in: query, description: "Lists the tables that have each word in their name, health or findings' codes.", schema: {type: string}}
        - {name: rows, in: query, description: The most tables to list., schema: {type: integer, minimum: 1, default: 50}}
      security: [{token: []}, {password: []}, {}]
      responses:
        "200": {description: One self-contained page., content: {text/html: {}}}
        default: *problem

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: Needed if the configuration has tokens.}
    password: {type: http, scheme: basic, description: Any user name with a token as the password.}

  parameters:
    name:
      name: name
      in: path
      required: true
      description: Percent-encoded, slashes included.
      schema: {type: string}
    dry_run:
      name: dry_run
      in: query
      description: Judge the request and write nothing.
      schema: {type: boolean}
    Idempotency-Key:
      name: Idempotency-Key
      in: header
      description: A repeat is answered as a duplicate, or with the job that the first began.
      schema: {type: string, minLength: 1, maxLength: 255}

  responses:
    Outcome:
      description: The write is durable, or was a dry run, a duplicate, or not needed.
      headers:
        Deltawarden-Dry-Run: {description: Present on a dry run., schema: {const: "true"}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
    Problem:
      description: A failure.
      headers:
        Retry-After: {description: With 429 and 503., schema: {type: integer}}
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}

  schemas:
    Findings:
      type: array
      items:
        type: object
        required: [code, severity, message, hint, version, column]
        additionalProperties: false
        properties:
          code: &text {type: string}
          severity: {enum: [error, warning, note]}
          message: *text
          hint: *text
          version: {type: [integer, "null"]}
          column: {type: [string, "null"]}

    Problem:
      type: object
      required: [title, status, detail, kind, code, hint, retryable, findings]
      additionalProperties: false
      properties:
        title: *text
        status: {enum: [400, 401, 403, 404, 405, 409, 413, 422, 429, 503, 504]}
        detail: {type: string, description: What happened.}
        kind:
          description: Decides the command line's exit code.
          enum: [refused, invalid, too_large, forbidden, conflict, busy, not_found, corrupt,
                 unsupported, storage, unknown, cancelled, unavailable]
        code: {type: string, description: A stable name for the cause.}
        hint: {type: string, description: What to do next.}
        retryable: {type: boolean, description: The same request is safe to send again and may succeed.}
        findings: *findings

    Health:
      enum: [starting, ok, warning, error, unreadable]

    ProblemKind:
      enum: [root_unreadable, table_unreadable, table_damaged, table_not_writable, table_unchecked,
             reload_refused,
             job_failed, access_refused]

    Problems:
      type: array
      description: Errors first.
      items:
        type: object
        required: [kind, severity, code, message, hint]
        additionalProperties: false
        properties:
          kind: {$ref: "#/components/schemas/ProblemKind"}
          severity: {enum: [error, warning]}
          code: *text
          message: *text
          hint: *text
          table: {type: string, description: "The table's name, if it is about one."}
          root: {type: string, description: "The root's location, if it is about one."}

    DaemonHealth:
      type: object
      required: [health, problems, refusals]
      additionalProperties: false
      properties:
        health: {$ref: "#/components/schemas/Health"}
        problems: {$ref: "#/components/schemas/Problems"}
        refusals:
          type: array
          description: Newest first. Repeats are one entry, with the time of the last.
          items:
            type: object
            required: [at_ms, count, kind, code, message, hint, caller, peer, route, table]
            additionalProperties: false
            properties:
              at_ms: {type: integer}
              count: {type: integer, minimum: 1}
              kind: {enum: [forbidden, refused, unsupported]}
              code: *text
              message: *text
              hint: *text
              caller: {type: [string, "null"], description: "The token's name."}
              peer: {type: [string, "null"], description: "An address, or `uid N pid N`. Null for a job."}
              route: {type: [string, "null"], description: The method and the path. Null for a job.}
              table: {type: [string, "null"]}

    TableFindings:
      type: object
      required: [health, findings]
      additionalProperties: false
      properties:
        health: {$ref: "#/components/schemas/Health"}
        findings: *findings

    Tables:
      type: object
      required: [tables, roots, dry_run, health, problems]
      additionalProperties: false
      properties:
        health: {$ref: "#/components/schemas/Health"}
        problems: {$ref: "#/components/schemas/Problems"}
        dry_run: {type: boolean, description: The daemon writes nothing.}
        tables:
          type: array
          items:
            type: object
            required: [name, location, health, version, num_files, size_bytes]
            additionalProperties: false
            properties:
              name: *text
              location: {type: string, description: An absolute path or a store's URL.}
              health: {$ref: "#/components/schemas/Health"}
              writable: {type: boolean, description: "False if the store denies writes, or the last one failed there."}
              small_files: {type: [integer, "null"], description: Live files below half of the target size.}
              reclaimable_bytes: {type: [integer, "null"], description: What a vacuum would delete. Null in an object store.}
              last_audit:
                type: [object, "null"]
                description: The last deep audit, whether a spot check or a caller's.
                required: [ended_ms, version, complete, errors]
                additionalProperties: false
                properties:
                  ended_ms: {type: integer}
                  version: {type: integer}
                  complete: {type: boolean, description: It covered every retained commit and live file.}
                  errors: {type: integer}
              failed_jobs:
                type: array
                description: The last job of each operation, if it failed.
                items:
                  type: object
                  required: [id, operation, ended_ms, code, message, hint]
                  additionalProperties: false
                  properties:
                    {id: *text, operation: *text, ended_ms: {type: integer}, code: *text, message: *text, hint: *text}
              version: {type: [integer, "null"], description: Null until the table has loaded.}
              num_files: &count {type: integer, minimum: 0}
              size_bytes: *count
        roots:
          type: array
          items:
            type: object
            description: A table below it is named by the prefix and its relative folder.
            required: [prefix, location]
            additionalProperties: false
            properties: {prefix: *text, location: *text}

    Status:
      type: object
      required: [version, protocol, schema, configuration, num_files, size_bytes, type_changes]
      additionalProperties: false
      properties:
        version: *count
        location: *text
        id: {type: string, description: The table's id in its metadata.}
        files_to_rewrite: *count
        bytes_to_rewrite: *count
        endpoint: {type: string, description: The URL at which the daemon reaches the table's object store. It leaves out the bucket.}
        encryption:
          type: string
          description: On S3, the server-side encryption that the table's settings ask for, such as `aws:kms`.
        encryption_key: {type: string, description: The KMS key or encryption scope that they name.}
        encryption_bucket_key: {type: boolean, description: Whether they ask for an S3 Bucket Key.}
        protocol: {type: object, description: As in the log.}
        schema: {type: object, description: As in the log.}
        partition_columns: *texts
        configuration: {type: object}
        num_files: *count
        size_bytes: *count
        type_changes:
          type: array
          items:
            type: object
            required: [column, from, to]
            properties: {column: *text, from: *text, to: *text, table_version: {type: integer}}
        findings: *findings

    PartitionValues:
      type: object
      description: By column. Without it, values are read from `key=value` folders.
      additionalProperties: {type: [string, number, boolean, "null"]}

    Outcome:
      type: object
      description: On a dry run the counts say what would happen.
      required: [version, committed, dry_run, findings]
      additionalProperties: false
      properties:
        version: *count
        committed: *flag
        dry_run: *flag
        duplicate: *flag
        findings: *findings
        added_files: *count
        removed_files: *count
        schema_changes:
          type: array
          items:
            type: object
            required: [column, change]
            properties:
              column: *text
              change: {enum: [added, dropped, renamed, retyped, nullability]}
              from: {type: [string, "null"]}
              to: {type: [string, "null"]}
        property_changes:
          type: array
          items:
            type: object
            description: A table property. Null stands for one that is not set.
            required: [key, from, to]
            properties: {key: *text, from: {type: [string, "null"]}, to: {type: [string, "null"]}}
        protocol_change:
          type: object
          properties: {from: {type: [object, "null"]}, to: {type: object}}
        locks_out: *texts
        pruned_columns: *texts
        kept_columns: *texts
        remaining_files: *count
        remaining_bytes: *count
        repaired_files: *count
        mended_files: *count
        corrected_files: *count
        upcast_files: *count
        conformed_files: *count
        checkpoint_written: *flag
        checkpoint_files: *count
        checkpoint_bytes: *count
        rewritten_files: *count
        rewritten_bytes: *count
        written_bytes: *count
        skipped_files: *count
        commits: *count
        columns: *texts
        steps: *texts
        dropped_features: *texts
        deleted_log_files: *count
        deleted_log_bytes: *count
        oldest_kept_version: *count
        come_back_at: {type: string, format: date-time}
        deleted_files: *count
        deleted_bytes: *count
        lost_rows: *count
        uncounted_files: *count
        files: *texts

    Commit:
      type: object
      description: Null stands for what the commit does not say.
      required: [version, timestamp_ms, operation, added_files, removed_files, type_changes]
      additionalProperties: false
      properties:
        version: *count
        timestamp_ms: {type: integer, description: Since the Unix epoch.}
        operation: {type: [string, "null"]}
        user: {type: [string, "null"]}
        engine: {type: [string, "null"]}
        parameters: {type: object, additionalProperties: {type: string}}
        added_files: *count
        removed_files: *count
        type_changes:
          type: array
          items: {type: object, properties: {column: *text, from: *text, to: *text}}

    Job:
      type: object
      required: [id, table, operation, state, cancel_requested, started_ms, progress]
      additionalProperties: false
      properties:
        id: *text
        table: *text
        operation: {enum: [rewrite, retype, drop-feature, convert, compact, vacuum, expire-log]}
        state: {enum: [queued, running, done, failed, cancelled]}
        cancel_requested: *flag
        started_ms: {type: integer, description: Since the Unix epoch.}
        ended_ms: {type: integer}
        progress:
          type: object
          required: [step, files_done, files_total, bytes_done, bytes_total]
          additionalProperties: false
          properties:
            step: *text
            files_done: *count
            files_total: *count
            bytes_done: *count
            bytes_total: *count
        result: {$ref: "#/components/schemas/Outcome"}
        error: {$ref: "#/components/schemas/Problem"}
