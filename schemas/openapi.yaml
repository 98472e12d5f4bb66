openapi: 3.0.3
info:
  title: Sluice
  version: "1"
  description: |
    Takes events about how people use AI tools, and reports on them.

    Send a token or a key as `Authorization: Bearer`. An operation's `security`
    lists the credentials that it takes, and a token's role must hold one of those
    in `x-permission`. The organization comes from the credential alone, and another
    organization's id gets the same 404 as one that never existed.

    Errors are RFC 9457 problem documents. Durations are seconds, kept to the
    millisecond. A reply may gain fields, and unknown fields of a request are ignored.
servers: [{url: /}]
security: [{token: []}]

paths:
  # Signing in

  /api/auth/register:
    post:
      tags: [Signing in]
      operationId: register
      summary: Make an organization and its admin
      description: Needs `--open-registration`, or the `setupToken` that a new server prints, which makes a SuperAdmin. An address that has an account needs that account's password.
      security: []
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Registration"}}}}
      responses:
        "201": {description: The admin's sign-in and the organization's key, content: {application/json: {schema: {$ref: "#/components/schemas/Founding"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/auth/login:
    post:
      tags: [Signing in]
      operationId: login
      summary: Sign in with a password
      security: []
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Login"}}}}
      responses: {"200": {$ref: "#/components/responses/Grant"}, default: {$ref: "#/components/responses/Problem"}}
  /api/auth/refresh:
    post:
      tags: [Signing in]
      operationId: refresh
      summary: Exchange a refresh token for a new pair
      description: A refresh token works once. Using it again ends its sign-in.
      security: []
      requestBody: {$ref: "#/components/requestBodies/RefreshToken"}
      responses: {"200": {$ref: "#/components/responses/Grant"}, default: {$ref: "#/components/responses/Problem"}}
  /api/auth/accept:
    post:
      tags: [Signing in]
      operationId: acceptInvitation
      summary: Accept an invitation, and sign in
      description: An address that has an account needs that account's password.
      security: []
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Acceptance"}}}}
      responses: {"200": {$ref: "#/components/responses/Grant"}, default: {$ref: "#/components/responses/Problem"}}
  /api/auth/logout:
    post:
      tags: [Signing in]
      operationId: logout
      summary: End a sign-in
      description: That of the `refreshToken`, or without one, that of the token.
      security: [{token: []}, {}]
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Logout"}}}}
      responses: {"204": {$ref: "#/components/responses/Done"}, default: {$ref: "#/components/responses/Problem"}}
  /api/auth/switch:
    post:
      tags: [Signing in]
      operationId: switchOrganization
      summary: Move the sign-in to another of the account's organizations
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Switch"}}}}
      responses: {"200": {$ref: "#/components/responses/Grant"}, default: {$ref: "#/components/responses/Problem"}}
  /api/auth/password:
    post:
      tags: [Signing in]
      operationId: changePassword
      summary: Change the account's password, and end its other sign-ins
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/PasswordChange"}}}}
      responses: {"204": {$ref: "#/components/responses/Done"}, default: {$ref: "#/components/responses/Problem"}}
  /.well-known/jwks.json:
    get:
      tags: [Signing in]
      operationId: getJWKS
      summary: The public keys that verify tokens
      security: []
      responses:
        "200": {description: An RFC 7517 key set, content: {application/json: {schema: {$ref: "#/components/schemas/JWKS"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/me:
    get:
      tags: [Signing in]
      operationId: getMe
      summary: Describe the caller
      responses:
        "200": {description: The member, content: {application/json: {schema: {$ref: "#/components/schemas/Profile"}}}}
        default: {$ref: "#/components/responses/Problem"}

  # Sending events

  /api/agent/batch:
    post:
      tags: [Sending events]
      operationId: sendBatch
      summary: Send up to 10,000 events
      description: |
        The body may also be gzip or zstd, and is at most 4 MiB on the wire and 16 MiB
        unpacked. The reply comes once the accepted events are on disk. After a 429, a 503
        or no reply, send the same batch again: each event still counts once.
      security: [{token: []}, {organizationKey: []}, {deviceKey: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              anyOf: [{type: array, items: {$ref: "#/components/schemas/Event"}}, {$ref: "#/components/schemas/Envelope"}, {$ref: "#/components/schemas/Event"}]
            example: [{id: e1, type: activity, userId: ada@example.com, deviceId: ada-pc, timestamp: "2026-03-02T09:00:00Z", duration: 30, application: chrome.exe, domain: claude.ai}]
          application/x-ndjson:
            schema: {type: string, description: An Event on each line.}
      responses: {"202": {$ref: "#/components/responses/Receipt"}, "422": {$ref: "#/components/responses/AllRejected"}, default: {$ref: "#/components/responses/Problem"}}
  /api/agent/session/start:
    post:
      tags: [Sending events]
      operationId: startSession
      summary: Start a session
      description: The reply's `sessionId` carries the user and device, so later calls need neither. A retry gets the same one.
      security: [{token: []}, {organizationKey: []}, {deviceKey: []}]
      requestBody: {$ref: "#/components/requestBodies/Event"}
      responses:
        "202": {description: The start is on disk, content: {application/json: {schema: {$ref: "#/components/schemas/SessionReceipt"}}}}
        "422": {$ref: "#/components/responses/AllRejected"}
        default: {$ref: "#/components/responses/Problem"}
  /api/agent/activity:
    post:
      tags: [Sending events]
      operationId: sendActivity
      summary: Send one activity
      security: [{token: []}, {organizationKey: []}, {deviceKey: []}]
      requestBody: {$ref: "#/components/requestBodies/Event"}
      responses: {"202": {$ref: "#/components/responses/Receipt"}, "422": {$ref: "#/components/responses/AllRejected"}, default: {$ref: "#/components/responses/Problem"}}
  /api/agent/ai-usage:
    post:
      tags: [Sending events]
      operationId: sendAIUsage
      summary: Send one use of an AI tool
      security: [{token: []}, {organizationKey: []}, {deviceKey: []}]
      requestBody: {$ref: "#/components/requestBodies/Event"}
      responses: {"202": {$ref: "#/components/responses/Receipt"}, "422": {$ref: "#/components/responses/AllRejected"}, default: {$ref: "#/components/responses/Problem"}}
  /api/agent/heartbeat:
    post:
      tags: [Sending events]
      operationId: sendHeartbeat
      summary: Update a device's lastSeen and status
      security: [{token: []}, {organizationKey: []}, {deviceKey: []}]
      requestBody: {$ref: "#/components/requestBodies/Event"}
      responses: {"202": {$ref: "#/components/responses/Receipt"}, "422": {$ref: "#/components/responses/AllRejected"}, default: {$ref: "#/components/responses/Problem"}}
  /api/agent/session/end:
    post:
      tags: [Sending events]
      operationId: endSession
      summary: End a session
      security: [{token: []}, {organizationKey: []}, {deviceKey: []}]
      requestBody: {$ref: "#/components/requestBodies/Event"}
      responses: {"202": {$ref: "#/components/responses/Receipt"}, "422": {$ref: "#/components/responses/AllRejected"}, default: {$ref: "#/components/responses/Problem"}}
  /v1/logs:
    post:
      tags: [Sending events]
      operationId: exportLogs
      summary: Send OpenTelemetry logs
      description: Takes OTLP log records, of which those of model calls become `ai_request` events.
      security: [{token: []}, {organizationKey: []}, {deviceKey: []}, {userAndKey: []}]
      parameters: [{$ref: "#/components/parameters/SluiceUser"}]
      requestBody: {$ref: "#/components/requestBodies/OTLP"}
      responses: {"200": {$ref: "#/components/responses/OTLPReceipt"}, default: {$ref: "#/components/responses/OTLPStatus"}}
  /v1/traces:
    post:
      tags: [Sending events]
      operationId: exportTraces
      summary: Send OpenTelemetry traces
      description: Takes OTLP spans, of which those of model calls become `ai_request` events.
      security: [{token: []}, {organizationKey: []}, {deviceKey: []}, {userAndKey: []}]
      parameters: [{$ref: "#/components/parameters/SluiceUser"}]
      requestBody: {$ref: "#/components/requestBodies/OTLP"}
      responses: {"200": {$ref: "#/components/responses/OTLPReceipt"}, default: {$ref: "#/components/responses/OTLPStatus"}}
  /v1/metrics:
    post:
      tags: [Sending events]
      operationId: exportMetrics
      summary: Send OpenTelemetry metrics
      description: Takes OTLP metrics, of which those of tokens and cost are kept as readings.
      security: [{token: []}, {organizationKey: []}, {deviceKey: []}, {userAndKey: []}]
      parameters: [{$ref: "#/components/parameters/SluiceUser"}]
      requestBody: {$ref: "#/components/requestBodies/OTLP"}
      responses: {"200": {$ref: "#/components/responses/OTLPReceipt"}, default: {$ref: "#/components/responses/OTLPStatus"}}

  # Reading

  /api/admindashboard:
    get:
      tags: [Reading]
      operationId: getDashboard
      summary: Figures by day
      description: Covers the people whom the role may see, and with `read.totals` everyone unless a user or team is named.
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/teamId"
        - $ref: "#/components/parameters/userId"
        - $ref: "#/components/parameters/compare"
        - {name: Cache-Control, in: header, description: With `no-cache` the answer is not taken from the cache., schema: {type: string}}
      responses:
        "200": {description: A row for every day, content: {application/json: {schema: {$ref: "#/components/schemas/Dashboard"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/admindashboard/top-users:
    get:
      tags: [Reading]
      operationId: listTopUsers
      summary: Rank the people whom the role may see
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/teamId"
        - $ref: "#/components/parameters/userId"
        - $ref: "#/components/parameters/compare"
        - {name: tool, in: query, description: "Only the use of this AI tool.", schema: {type: string}}
        - $ref: "#/components/parameters/orderBy"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Greatest first, content: {application/json: {schema: {$ref: "#/components/schemas/UserFiguresList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/analytics/user/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [Reading]
      operationId: getUserAnalytics
      summary: One person's figures, tools and recent sessions
      description: Someone else's need `read.teams` for a team that the caller manages, or `read.everyone`.
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/teamId"
        - $ref: "#/components/parameters/userId"
        - $ref: "#/components/parameters/compare"
      responses:
        "200": {description: The person's dashboard, content: {application/json: {schema: {$ref: "#/components/schemas/UserDetail"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/admindashboard/top-devices:
    get:
      tags: [Reading]
      operationId: listTopDevices
      summary: Rank the devices of the people whom the role may see
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/teamId"
        - $ref: "#/components/parameters/userId"
        - $ref: "#/components/parameters/compare"
        - $ref: "#/components/parameters/orderBy"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Greatest first, content: {application/json: {schema: {$ref: "#/components/schemas/DeviceFiguresList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/analytics/trends:
    get:
      tags: [Reading]
      operationId: getTrends
      summary: Figures by week or month
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/teamId"
        - $ref: "#/components/parameters/userId"
        - $ref: "#/components/parameters/compare"
        - {name: interval, in: query, description: "Weeks start on Monday.", schema: {type: string, enum: [week, month], default: week}}
      responses:
        "200": {description: Oldest first, content: {application/json: {schema: {$ref: "#/components/schemas/Trends"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/analytics/ai:
    get:
      tags: [Reading]
      operationId: listTools
      summary: Rank AI tools
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/teamId"
        - $ref: "#/components/parameters/userId"
        - $ref: "#/components/parameters/compare"
        - $ref: "#/components/parameters/orderBy"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Greatest first, content: {application/json: {schema: {$ref: "#/components/schemas/NamedFiguresList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/analytics/applications:
    get:
      tags: [Reading]
      operationId: listApplications
      summary: Rank applications
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/teamId"
        - $ref: "#/components/parameters/userId"
        - $ref: "#/components/parameters/compare"
        - $ref: "#/components/parameters/orderBy"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Greatest first, content: {application/json: {schema: {$ref: "#/components/schemas/NamedFiguresList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/analytics/domains:
    get:
      tags: [Reading]
      operationId: listDomains
      summary: Rank domains
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/teamId"
        - $ref: "#/components/parameters/userId"
        - $ref: "#/components/parameters/compare"
        - $ref: "#/components/parameters/orderBy"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Greatest first, content: {application/json: {schema: {$ref: "#/components/schemas/NamedFiguresList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/analytics/models:
    get:
      tags: [Reading]
      operationId: listModels
      summary: Rank models
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/teamId"
        - $ref: "#/components/parameters/userId"
        - $ref: "#/components/parameters/compare"
        - $ref: "#/components/parameters/orderBy"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Greatest first, content: {application/json: {schema: {$ref: "#/components/schemas/NamedFiguresList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/analytics/seats:
    get:
      tags: [Reading]
      operationId: getSeats
      summary: AI tools with their use, approval and unused seats
      description: Seats show only to those who read everyone or manage the catalog, and only without a filter.
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/teamId"
        - $ref: "#/components/parameters/userId"
      responses:
        "200": {description: By AI time, content: {application/json: {schema: {$ref: "#/components/schemas/ToolReport"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/sessions:
    get:
      tags: [Reading]
      operationId: listSessions
      summary: Sessions that began in the period
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/teamId"
        - $ref: "#/components/parameters/userId"
        - $ref: "#/components/parameters/compare"
        - {name: status, in: query, schema: {$ref: "#/components/schemas/SessionStatus"}}
        - {name: deviceId, in: query, schema: {type: string}}
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Newest first, content: {application/json: {schema: {$ref: "#/components/schemas/SessionList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/events:
    get:
      tags: [Reading]
      operationId: searchEvents
      summary: Events as they were sent, each once
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/teamId"
        - $ref: "#/components/parameters/userId"
        - {name: q, in: query, description: "Words to find in titles, applications and domains.", schema: {type: string}}
        - {name: type, in: query, schema: {type: string}}
        - {name: deviceId, in: query, schema: {type: string}}
        - {name: sessionId, in: query, schema: {type: string}}
        - {name: application, in: query, schema: {type: string}}
        - {name: domain, in: query, schema: {type: string}}
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Newest first, content: {application/json: {schema: {$ref: "#/components/schemas/EventList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/admin/report:
    get:
      tags: [Installation]
      operationId: getInstallationReport
      summary: Rank all organizations
      x-permission: [manage.installation]
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/compare"
        - $ref: "#/components/parameters/orderBy"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Greatest first, content: {application/json: {schema: {$ref: "#/components/schemas/InstallationReport"}}}}
        default: {$ref: "#/components/responses/Problem"}

  # Exports

  /api/exports:
    get:
      tags: [Exports]
      operationId: listExports
      summary: List one's own exports
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Newest first, content: {application/json: {schema: {$ref: "#/components/schemas/ExportList"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      tags: [Exports]
      operationId: createExport
      summary: Write a report to a file, in the background
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/ExportRequest"}}}}
      responses:
        "202": {description: It has been queued, content: {application/json: {schema: {$ref: "#/components/schemas/Export"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/exports/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [Exports]
      operationId: getExport
      summary: Follow an export
      description: Anyone but its requester gets a 404.
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      responses:
        "200": {description: The export, content: {application/json: {schema: {$ref: "#/components/schemas/Export"}}}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      tags: [Exports]
      operationId: deleteExport
      summary: Cancel an export, or delete its file
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
  /api/exports/{id}/file:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [Exports]
      operationId: downloadExport
      summary: Fetch the file of a completed export
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      responses:
        "200":
          description: The report
          content: {text/csv: {}, application/json: {}, application/vnd.apache.parquet: {}, application/zip: {}}
        default: {$ref: "#/components/responses/Problem"}

  # The catalog

  /api/catalog:
    get:
      tags: [Catalog]
      operationId: listCatalog
      summary: List the organization's own and the built-in AI tools
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      parameters:
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Without a limit all of them, content: {application/json: {schema: {$ref: "#/components/schemas/Catalog"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      tags: [Catalog]
      operationId: createTool
      summary: Add a tool, or add to a built-in one of that name
      x-permission: [manage.catalog]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/ToolSettings"}}}}
      responses:
        "201": {description: The tool, content: {application/json: {schema: {$ref: "#/components/schemas/Tool"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/catalog/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [Catalog]
      operationId: getTool
      summary: Read a tool
      security: [{token: []}, {readKey: []}]
      x-permission: [read.own]
      responses:
        "200": {description: The tool, content: {application/json: {schema: {$ref: "#/components/schemas/Tool"}}}}
        default: {$ref: "#/components/responses/Problem"}
    patch:
      tags: [Catalog]
      operationId: updateTool
      summary: Change a tool
      description: A change to what it matches relabels history in the background.
      x-permission: [manage.catalog]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/ToolSettings"}}}}
      responses:
        "200": {description: The tool, content: {application/json: {schema: {$ref: "#/components/schemas/Tool"}}}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      tags: [Catalog]
      operationId: deleteTool
      summary: Remove an own tool, or disable a built-in one
      x-permission: [manage.catalog]
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
  /api/catalog/{id}/restore:
    parameters: [{$ref: "#/components/parameters/id"}]
    post:
      tags: [Catalog]
      operationId: restoreTool
      summary: Enable a tool, and drop the override of a built-in one
      x-permission: [manage.catalog]
      responses:
        "200": {description: The tool, content: {application/json: {schema: {$ref: "#/components/schemas/Tool"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/prices:
    get:
      tags: [Catalog]
      operationId: listPrices
      summary: List the organization's prices by model
      x-permission: [manage.catalog]
      parameters:
        - {name: model, in: query, description: A model's whole name in any letter case., schema: {type: string}}
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Without a limit all of them, content: {application/json: {schema: {$ref: "#/components/schemas/PriceList"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      tags: [Catalog]
      operationId: createPrice
      summary: Give a model a price
      description: It applies to requests that report no cost. History is repriced in the background.
      x-permission: [manage.catalog]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NewPrice"}}}}
      responses:
        "201": {description: The price, content: {application/json: {schema: {$ref: "#/components/schemas/Price"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/prices/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [Catalog]
      operationId: getPrice
      summary: Read a price
      x-permission: [manage.catalog]
      responses:
        "200": {description: The price, content: {application/json: {schema: {$ref: "#/components/schemas/Price"}}}}
        default: {$ref: "#/components/responses/Problem"}
    patch:
      tags: [Catalog]
      operationId: updatePrice
      summary: Change a price, for all of history
      x-permission: [manage.catalog]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/PriceSettings"}}}}
      responses:
        "200": {description: The price, content: {application/json: {schema: {$ref: "#/components/schemas/Price"}}}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      tags: [Catalog]
      operationId: deletePrice
      summary: Remove a price, for all of history
      x-permission: [manage.catalog]
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  # People

  /api/users:
    get:
      tags: [People]
      operationId: listUsers
      summary: List members by name
      x-permission: [read.teams, read.everyone, manage.people, manage.teams]
      parameters:
        - {name: q, in: query, description: Part of a name or an alias., schema: {type: string}}
        - {name: status, in: query, schema: {$ref: "#/components/schemas/UserStatus"}}
        - {name: role, in: query, description: A role's name or id., schema: {type: string}}
        - {name: only, in: query, description: "Those who use single sign-on, or who have possible duplicates.", schema: {type: string, enum: [sso, duplicates]}}
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: "With only read.teams, those within its reach", content: {application/json: {schema: {$ref: "#/components/schemas/UserList"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      tags: [People]
      operationId: inviteUser
      summary: Invite someone new, or a member who has no login
      x-permission: [manage.people]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Invitee"}}}}
      responses:
        "201": {description: The token is shown only here, content: {application/json: {schema: {$ref: "#/components/schemas/Invited"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/users/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [People]
      operationId: getUser
      summary: Read the caller, or someone whom the list would show
      x-permission: [read.own]
      responses: {"200": {$ref: "#/components/responses/User"}, default: {$ref: "#/components/responses/Problem"}}
    patch:
      tags: [People]
      operationId: editUser
      summary: Edit a member who holds no more than the caller
      x-permission: [manage.people]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/UserEdit"}}}}
      responses: {"200": {$ref: "#/components/responses/User"}, default: {$ref: "#/components/responses/Problem"}}
    delete:
      tags: [People]
      operationId: deactivateUser
      summary: Deactivate a member, and keep their history
      x-permission: [manage.people]
      responses:
        "204":
          description: Done
          headers:
            Link: {description: "One for each possible duplicate who is not deactivated, with that member's path.", schema: {type: string}}
        default: {$ref: "#/components/responses/Problem"}
  /api/users/{id}/aliases:
    parameters: [{$ref: "#/components/parameters/id"}]
    post:
      tags: [People]
      operationId: addAlias
      summary: Let events name a member by another email or login name
      x-permission: [manage.people]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Named"}}}}
      responses: {"201": {$ref: "#/components/responses/User"}, default: {$ref: "#/components/responses/Problem"}}
    delete:
      tags: [People]
      operationId: removeAlias
      summary: Free an alias
      x-permission: [manage.people]
      parameters:
        - {name: name, in: query, required: true, schema: {type: string}}
      responses: {"204": {$ref: "#/components/responses/Done"}, default: {$ref: "#/components/responses/Problem"}}
  /api/users/{id}/merge:
    parameters: [{$ref: "#/components/parameters/id"}]
    post:
      tags: [People]
      operationId: mergeUsers
      summary: Give a member another's names, devices and history
      x-permission: [manage.people]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Merge"}}}}
      responses: {"200": {$ref: "#/components/responses/User"}, default: {$ref: "#/components/responses/Problem"}}
  /api/permissions:
    get:
      tags: [People]
      operationId: listPermissions
      summary: List what a role can allow
      x-permission: [manage.roles, manage.people]
      responses:
        "200": {description: All on one page, content: {application/json: {schema: {$ref: "#/components/schemas/PermissionList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/roles:
    get:
      tags: [People]
      operationId: listRoles
      summary: List the system roles and the organization's own
      x-permission: [manage.roles, manage.people]
      parameters: [{$ref: "#/components/parameters/cursor"}, {$ref: "#/components/parameters/limit"}]
      responses:
        "200": {description: By name, content: {application/json: {schema: {$ref: "#/components/schemas/RoleList"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      tags: [People]
      operationId: createRole
      summary: Make a role that holds no more than the caller
      x-permission: [manage.roles]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NewRole"}}}}
      responses: {"201": {$ref: "#/components/responses/Role"}, default: {$ref: "#/components/responses/Problem"}}
  /api/roles/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [People]
      operationId: getRole
      summary: Read a role
      x-permission: [manage.roles, manage.people]
      responses: {"200": {$ref: "#/components/responses/Role"}, default: {$ref: "#/components/responses/Problem"}}
    patch:
      tags: [People]
      operationId: editRole
      summary: Edit a custom role
      x-permission: [manage.roles]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/RoleEdit"}}}}
      responses: {"200": {$ref: "#/components/responses/Role"}, default: {$ref: "#/components/responses/Problem"}}
    delete:
      tags: [People]
      operationId: deleteRole
      summary: Delete a custom role that nobody has
      x-permission: [manage.roles]
      responses: {"204": {$ref: "#/components/responses/Done"}, default: {$ref: "#/components/responses/Problem"}}
  /api/teams:
    get:
      tags: [People]
      operationId: listTeams
      summary: List teams by name
      x-permission: [read.teams, read.everyone, manage.people, manage.teams]
      parameters: [{$ref: "#/components/parameters/cursor"}, {$ref: "#/components/parameters/limit"}]
      responses:
        "200": {description: "With only read.teams, those that the caller manages", content: {application/json: {schema: {$ref: "#/components/schemas/TeamList"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      tags: [People]
      operationId: createTeam
      summary: Make a team
      x-permission: [manage.teams]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Named"}}}}
      responses: {"201": {$ref: "#/components/responses/Team"}, default: {$ref: "#/components/responses/Problem"}}
  /api/teams/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [People]
      operationId: getTeam
      summary: Read a team that the list would show
      x-permission: [read.teams, read.everyone, manage.people, manage.teams]
      responses:
        "200": {description: The team and its members, content: {application/json: {schema: {$ref: "#/components/schemas/TeamDetail"}}}}
        default: {$ref: "#/components/responses/Problem"}
    patch:
      tags: [People]
      operationId: editTeam
      summary: Rename a team
      x-permission: [manage.teams]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Renaming"}}}}
      responses: {"200": {$ref: "#/components/responses/Team"}, default: {$ref: "#/components/responses/Problem"}}
    delete:
      tags: [People]
      operationId: deleteTeam
      summary: Delete a team, but not its members
      x-permission: [manage.teams]
      responses: {"204": {$ref: "#/components/responses/Done"}, default: {$ref: "#/components/responses/Problem"}}
  /api/teams/{id}/members/{userId}:
    parameters: [{$ref: "#/components/parameters/id"}, {name: userId, in: path, required: true, schema: {type: string}}]
    put:
      tags: [People]
      operationId: putTeamMember
      summary: Add a member to a team, or replace their place in it
      x-permission: [manage.teams]
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/TeamPlace"}}}}
      responses: {"204": {$ref: "#/components/responses/Done"}, default: {$ref: "#/components/responses/Problem"}}
    delete:
      tags: [People]
      operationId: removeTeamMember
      summary: Take a member out of a team
      x-permission: [manage.teams]
      responses: {"204": {$ref: "#/components/responses/Done"}, default: {$ref: "#/components/responses/Problem"}}

  # Organization

  /api/organization:
    get:
      tags: [Organization]
      operationId: getOrganization
      summary: Read the organization's settings and plan
      responses: {"200": {$ref: "#/components/responses/Organization"}, default: {$ref: "#/components/responses/Problem"}}
    patch:
      tags: [Organization]
      operationId: editOrganization
      summary: Change the settings
      description: A new time zone relabels history.
      x-permission: [manage.organization]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/OrganizationEdit"}}}}
      responses: {"200": {$ref: "#/components/responses/Organization"}, default: {$ref: "#/components/responses/Problem"}}
    delete:
      tags: [The data's life]
      operationId: deleteOrganization
      summary: Delete the organization, with all beneath it
      description: Also needs `manage.organization`. One with a SuperAdmin gives 409.
      x-permission: [manage.data]
      responses: {"202": {$ref: "#/components/responses/QueuedJob"}, default: {$ref: "#/components/responses/Problem"}}
  /api/organization/usage:
    get:
      tags: [Organization]
      operationId: getUsage
      summary: Read how much of each limit is used
      x-permission: [manage.organization]
      responses:
        "200": {description: Against the plan in force, content: {application/json: {schema: {$ref: "#/components/schemas/Usage"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/projects:
    get:
      tags: [Organization]
      operationId: listProjects
      summary: List projects
      parameters: [{$ref: "#/components/parameters/cursor"}, {$ref: "#/components/parameters/limit"}]
      responses:
        "200": {description: A page of them, content: {application/json: {schema: {$ref: "#/components/schemas/ProjectList"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      tags: [Organization]
      operationId: createProject
      summary: Add a project
      x-permission: [manage.projects]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NewProject"}}}}
      responses: {"201": {$ref: "#/components/responses/Project"}, default: {$ref: "#/components/responses/Problem"}}
  /api/projects/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [Organization]
      operationId: getProject
      summary: Read a project
      responses: {"200": {$ref: "#/components/responses/Project"}, default: {$ref: "#/components/responses/Problem"}}
    patch:
      tags: [Organization]
      operationId: editProject
      summary: Change a project's settings
      x-permission: [manage.projects]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/ProjectEdit"}}}}
      responses: {"200": {$ref: "#/components/responses/Project"}, default: {$ref: "#/components/responses/Problem"}}
    delete:
      tags: [The data's life]
      operationId: deleteProject
      summary: Delete a project, with its keys, devices and events
      description: Also needs `manage.projects`. The default project gives 409.
      x-permission: [manage.data]
      responses: {"202": {$ref: "#/components/responses/QueuedJob"}, default: {$ref: "#/components/responses/Problem"}}

  # Keys and devices

  /api/keys:
    get:
      tags: [Keys and devices]
      operationId: listKeys
      summary: List keys, revoked ones included
      x-permission: [manage.keys]
      parameters:
        - {name: scope, in: query, description: By default ingest and read., schema: {$ref: "#/components/schemas/KeyScope"}}
        - $ref: "#/components/parameters/projectId"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Without their secrets, content: {application/json: {schema: {$ref: "#/components/schemas/KeyList"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      tags: [Keys and devices]
      operationId: createKey
      summary: Make a key
      description: An ingest key also needs `manage.people` and `manage.devices`, and a read key `read.everyone`.
      x-permission: [manage.keys]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NewKey"}}}}
      responses:
        "201": {description: The key is shown only here, content: {application/json: {schema: {$ref: "#/components/schemas/IssuedKey"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/keys/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    delete:
      tags: [Keys and devices]
      operationId: revokeKey
      summary: Revoke a key
      x-permission: [manage.keys]
      responses: {"204": {$ref: "#/components/responses/Done"}, default: {$ref: "#/components/responses/Problem"}}
  /api/devices:
    get:
      tags: [Keys and devices]
      operationId: listDevices
      summary: List the devices of the people whom the role may see
      parameters:
        - $ref: "#/components/parameters/userId"
        - $ref: "#/components/parameters/projectId"
        - {name: q, in: query, description: Part of a name., schema: {type: string}}
        - {name: type, in: query, schema: {type: string}}
        - {name: status, in: query, schema: {type: string}}
        - {name: registered, in: query, schema: {type: boolean}}
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: "With manage.devices, all", content: {application/json: {schema: {$ref: "#/components/schemas/DeviceList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/devices/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [Keys and devices]
      operationId: getDevice
      summary: Read a device that the list would show
      responses: {"200": {$ref: "#/components/responses/Device"}, default: {$ref: "#/components/responses/Problem"}}
    patch:
      tags: [Keys and devices]
      operationId: editDevice
      summary: Change how a device is described
      description: One's own, or with `manage.devices` anyone's.
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/DeviceEdit"}}}}
      responses: {"200": {$ref: "#/components/responses/Device"}, default: {$ref: "#/components/responses/Problem"}}
    delete:
      tags: [Keys and devices]
      operationId: revokeDevice
      summary: Revoke a device and its key
      description: One's own, or with `manage.devices` anyone's.
      responses: {"204": {$ref: "#/components/responses/Done"}, default: {$ref: "#/components/responses/Problem"}}
  /api/devices/register:
    post:
      tags: [Keys and devices]
      operationId: registerDevice
      summary: Register a device, and get its key
      description: The same user, project and `fingerprint` keep the device and replace its key.
      security: [{token: []}, {organizationKey: []}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NewDevice"}}}}
      responses:
        "201": {description: The key is shown only here, content: {application/json: {schema: {$ref: "#/components/schemas/DeviceKey"}}}}
        default: {$ref: "#/components/responses/Problem"}

  # Audit log

  /api/audit:
    get:
      tags: [Audit log]
      operationId: listAudit
      summary: List what was done in the organization
      x-permission: [read.audit]
      parameters:
        - {name: userId, in: query, description: Who acted., schema: {$ref: "#/components/schemas/Id"}}
        - {name: action, in: query, schema: {type: string}, example: user.invite}
        - {name: entityType, in: query, schema: {type: string}, example: user}
        - {name: entityId, in: query, schema: {type: string}}
        - {name: from, in: query, description: An RFC 3339 timestamp or a date in the organization's time zone. It is included., schema: {type: string}}
        - {name: to, in: query, description: As `from`., schema: {type: string}}
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: Newest first, content: {application/json: {schema: {$ref: "#/components/schemas/AuditList"}}}}
        default: {$ref: "#/components/responses/Problem"}

  # Installation

  /api/admin/organizations:
    get:
      tags: [Installation]
      operationId: listOrganizations
      summary: List all organizations
      x-permission: [manage.installation]
      parameters:
        - {name: q, in: query, description: Part of a name., schema: {type: string}}
        - {name: status, in: query, schema: {$ref: "#/components/schemas/OrganizationStatus"}}
        - {name: planId, in: query, schema: {type: string}}
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200": {description: A page of them, content: {application/json: {schema: {$ref: "#/components/schemas/OrganizationList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/admin/organizations/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [Installation]
      operationId: getAnyOrganization
      summary: Read any organization
      x-permission: [manage.installation]
      responses: {"200": {$ref: "#/components/responses/Organization"}, default: {$ref: "#/components/responses/Problem"}}
    patch:
      tags: [Installation]
      operationId: editStanding
      summary: Suspend or restore an organization, or change its subscription
      x-permission: [manage.installation]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Standing"}}}}
      responses: {"200": {$ref: "#/components/responses/Organization"}, default: {$ref: "#/components/responses/Problem"}}
    delete:
      tags: [The data's life]
      operationId: deleteAnyOrganization
      summary: Delete any organization
      description: One with a SuperAdmin gives 409.
      x-permission: [manage.installation]
      responses: {"202": {$ref: "#/components/responses/QueuedJob"}, default: {$ref: "#/components/responses/Problem"}}
  /api/admin/plans:
    get:
      tags: [Installation]
      operationId: listPlans
      summary: List plans
      x-permission: [manage.installation]
      parameters: [{$ref: "#/components/parameters/cursor"}, {$ref: "#/components/parameters/limit"}]
      responses:
        "200": {description: A page of them, content: {application/json: {schema: {$ref: "#/components/schemas/PlanList"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      tags: [Installation]
      operationId: createPlan
      summary: Make a plan
      x-permission: [manage.installation]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NewPlan"}}}}
      responses: {"201": {$ref: "#/components/responses/Plan"}, default: {$ref: "#/components/responses/Problem"}}
  /api/admin/plans/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [Installation]
      operationId: getPlan
      summary: Read a plan
      x-permission: [manage.installation]
      responses: {"200": {$ref: "#/components/responses/Plan"}, default: {$ref: "#/components/responses/Problem"}}
    patch:
      tags: [Installation]
      operationId: editPlan
      summary: Change a plan for all who are on it
      x-permission: [manage.installation]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/PlanEdit"}}}}
      responses: {"200": {$ref: "#/components/responses/Plan"}, default: {$ref: "#/components/responses/Problem"}}
    delete:
      tags: [Installation]
      operationId: deletePlan
      summary: Delete a plan that is not the default, and that nobody is on
      x-permission: [manage.installation]
      responses: {"204": {$ref: "#/components/responses/Done"}, default: {$ref: "#/components/responses/Problem"}}

  # The data's life

  /api/users/{id}/erase:
    parameters: [{$ref: "#/components/parameters/id"}]
    post:
      tags: [The data's life]
      operationId: eraseUser
      summary: Erase a member, and all that is held about them
      x-permission: [manage.data]
      responses: {"202": {$ref: "#/components/responses/QueuedJob"}, default: {$ref: "#/components/responses/Problem"}}
  /api/events/delete:
    post:
      tags: [The data's life]
      operationId: deleteEvents
      summary: Delete a user's or a device's events in a range of dates
      x-permission: [manage.data]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/EventRange"}}}}
      responses: {"202": {$ref: "#/components/responses/QueuedJob"}, default: {$ref: "#/components/responses/Problem"}}
  /api/jobs:
    get:
      tags: [The data's life]
      operationId: listJobs
      summary: List the organization's erasures and runs of retention
      x-permission: [manage.data]
      parameters: [{$ref: "#/components/parameters/cursor"}, {$ref: "#/components/parameters/limit"}]
      responses:
        "200": {description: Newest first, content: {application/json: {schema: {$ref: "#/components/schemas/JobList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/jobs/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      tags: [The data's life]
      operationId: getJob
      summary: Follow a job
      description: The deletion of an organization is also shown without a working credential, as it ends those of its members.
      x-permission: [manage.data]
      responses:
        "200": {description: The job, content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/admin/jobs:
    get:
      tags: [The data's life]
      operationId: listInstallationJobs
      summary: List the installation's jobs
      x-permission: [manage.installation]
      parameters: [{$ref: "#/components/parameters/cursor"}, {$ref: "#/components/parameters/limit"}]
      responses:
        "200": {description: Newest first, content: {application/json: {schema: {$ref: "#/components/schemas/JobList"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /api/admin/storage:
    get:
      tags: [The data's life]
      operationId: getStorage
      summary: Measure the tiers of raw events
      x-permission: [manage.installation]
      responses:
        "200": {description: The tiers, content: {application/json: {schema: {$ref: "#/components/schemas/Storage"}}}}
        default: {$ref: "#/components/responses/Problem"}

  # The server

  /healthz:
    get:
      tags: [The server]
      operationId: getHealth
      summary: Whether the process is alive
      security: []
      responses: {"200": {$ref: "#/components/responses/Health"}, default: {$ref: "#/components/responses/Problem"}}
  /readyz:
    get:
      tags: [The server]
      operationId: getReadiness
      summary: Whether the engines that the process needs answer
      security: []
      responses: {"200": {$ref: "#/components/responses/Health"}, default: {$ref: "#/components/responses/Problem"}}
  /metrics:
    get:
      tags: [The server]
      operationId: getMetrics
      summary: Prometheus metrics, unless --metrics-listen has moved them
      security: []
      responses: {"200": {description: The text format, content: {text/plain: {}}}, default: {$ref: "#/components/responses/Problem"}}
  /api/openapi.yaml:
    get:
      tags: [The server]
      operationId: getOpenAPI
      summary: This file
      security: []
      responses: {"200": {description: OpenAPI 3.0, content: {application/yaml: {}}}, default: {$ref: "#/components/responses/Problem"}}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, bearerFormat: JWT, description: "A member's. Sends as that member, and does what their role allows."}
    organizationKey: {type: http, scheme: bearer, description: Has the scope `ingest`. Sends for anyone in its project.}
    deviceKey: {type: http, scheme: bearer, description: Sends as its device's user.}
    userAndKey: {type: http, scheme: basic, description: "For OpenTelemetry only. The name stands for `Sluice-User`, and the password is a key."}
    readKey: {type: http, scheme: bearer, description: Has the scope `read`. Reads its project's analytics.}

  parameters:
    id: {name: id, in: path, required: true, schema: {type: string}}
    SluiceUser: {name: Sluice-User, in: header, description: "With an organization key, whose records these are. It outranks `user.email`.", schema: {type: string, maxLength: 256}}
    cursor: {name: cursor, in: query, description: The `nextCursor` of the page before., schema: {type: string}}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 50}}
    from: {name: from, in: query, description: "The first day, in the organization's time zone. By default 29 days before `to`.", schema: {$ref: "#/components/schemas/Date"}}
    to: {name: to, in: query, description: The last day. By default today., schema: {$ref: "#/components/schemas/Date"}}
    projectId: {name: projectId, in: query, schema: {$ref: "#/components/schemas/Id"}}
    teamId: {name: teamId, in: query, schema: {$ref: "#/components/schemas/Id"}}
    userId: {name: userId, in: query, description: Someone whom the role may not see gives 403., schema: {$ref: "#/components/schemas/Id"}}
    orderBy: {name: orderBy, in: query, description: The name of a figure. Each list has a default., schema: {type: string}}
    compare: {name: compare, in: query, description: "Adds `previous`, for the equally long period before.", schema: {type: string, enum: [previous]}}

  requestBodies:
    Event:
      description: The route gives the `type`. Without a timestamp the event ended just now, and the request is not safe to retry.
      required: true
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Event"}
          example: {userId: ada@example.com, deviceId: ada-pc, sessionId: s1, timestamp: "2026-03-02T09:00:00Z"}
    OTLP:
      description: The signal's export request, as the OTLP specification defines it. It may be gzip or zstd, and has the limits of a batch.
      content:
        application/json: {schema: {type: object}}
        application/x-protobuf: {}
    RefreshToken:
      required: true
      content: {application/json: {schema: {type: object, required: [refreshToken], properties: {refreshToken: {type: string}}}}}

  responses:
    Problem:
      description: |
        400 bad input, 401 bad credential, 403 not allowed or suspended, 404 no such id,
        409 in conflict with what exists, 413 too large, 415 an unknown encoding, 429 past a limit, 503 an engine is down.
      headers:
        Retry-After: {description: "Seconds to wait, with 429 and 503.", schema: {type: integer, minimum: 1}}
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    OTLPReceipt:
      description: What was not rejected is on disk, or was not about a model's use. The encoding is the request's.
      content:
        application/x-protobuf: {}
        application/json:
          schema:
            type: object
            properties:
              partialSuccess:
                type: object
                required: [errorMessage]
                properties:
                  rejectedLogRecords: {type: string, format: int64}
                  rejectedSpans: {type: string, format: int64}
                  rejectedDataPoints: {type: string, format: int64}
                  errorMessage: {type: string}
    OTLPStatus:
      description: A `google.rpc.Status`, in the request's encoding. Send the request again after a 429 or a 503, and after no other.
      headers:
        Retry-After: {description: "Seconds to wait, with 429 and 503.", schema: {type: integer, minimum: 1}}
      content:
        application/x-protobuf: {}
        application/json:
          schema:
            type: object
            required: [code, message]
            properties:
              code: {type: integer}
              message: {type: string}
              details: {type: array, items: {type: object, properties: {"@type": {type: string}, retryDelay: {type: string}}}}
    Done: {description: Done}
    QueuedJob: {description: It has been queued, content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}}
    Health:
      description: It is
      content: {application/json: {schema: {type: object, required: [status], properties: {status: {type: string, enum: [alive, ready]}}}}}
    Grant: {description: A sign-in, content: {application/json: {schema: {$ref: "#/components/schemas/Grant"}}}}
    User: {description: The member, content: {application/json: {schema: {$ref: "#/components/schemas/User"}}}}
    Role: {description: The role, content: {application/json: {schema: {$ref: "#/components/schemas/Role"}}}}
    Team: {description: The team, content: {application/json: {schema: {$ref: "#/components/schemas/Team"}}}}
    Organization: {description: The organization, content: {application/json: {schema: {$ref: "#/components/schemas/Organization"}}}}
    Project: {description: The project, content: {application/json: {schema: {$ref: "#/components/schemas/Project"}}}}
    Device: {description: The device, content: {application/json: {schema: {$ref: "#/components/schemas/Device"}}}}
    Plan: {description: The plan, content: {application/json: {schema: {$ref: "#/components/schemas/Plan"}}}}
    Receipt: {description: The accepted events are on disk, content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}}
    AllRejected:
      description: Every event was rejected
      content: {application/problem+json: {schema: {allOf: [{$ref: "#/components/schemas/Problem"}, {$ref: "#/components/schemas/Receipt"}]}}}

  schemas:
    Id: {type: string, format: uuid, pattern: "^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$"}
    Date: {type: string, format: date}
    Time: {type: string, format: date-time}
    OptionalTime: {type: string, format: date-time, nullable: true}
    Count: {type: integer, minimum: 0}
    Seconds: {type: number, minimum: 0}
    Name: {type: string, description: One line of at most 256 bytes.}
    Cursor: {type: string, nullable: true, description: Null on the last page.}
    Named:
      type: object
      required: [name]
      properties:
        name: {$ref: "#/components/schemas/Name"}
    Renaming:
      type: object
      properties:
        name: {$ref: "#/components/schemas/Name"}
    Problem:
      type: object
      required: [type, title, status, code, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer, minimum: 400, maximum: 599}
        code: {type: string, minLength: 1, description: For programs. It never changes.}
        detail: {type: string, minLength: 1, description: Names the cause.}

    # Signing in

    Registration:
      type: object
      required: [organizationName, email, name, password]
      properties:
        organizationName: {$ref: "#/components/schemas/Name"}
        email: {type: string}
        name: {$ref: "#/components/schemas/Name"}
        password: {type: string, format: password}
        timezone: {type: string, default: UTC, description: An IANA name.}
        setupToken: {type: string}
    Login:
      type: object
      required: [email, password]
      properties:
        email: {type: string}
        password: {type: string, format: password}
        organizationId: {type: string, description: For an account that has several.}
    Grant:
      type: object
      required: [organizationId, userId, token, refreshToken]
      properties:
        organizationId: {$ref: "#/components/schemas/Id"}
        userId: {$ref: "#/components/schemas/Id"}
        token: {type: string, description: "An RS256 JWT with the claims `sub`, `sid`, `org`, `role` and `email`."}
        refreshToken: {type: string}
    Founding:
      allOf:
        - $ref: "#/components/schemas/Grant"
        - {type: object, required: [apiKey], properties: {apiKey: {type: string, description: Shown only here.}}}
    Acceptance:
      type: object
      required: [inviteToken, password]
      properties:
        inviteToken: {type: string}
        password: {type: string, format: password}
    Logout:
      type: object
      properties:
        refreshToken: {type: string}
    Switch:
      type: object
      required: [organizationId]
      properties:
        organizationId: {type: string}
    PasswordChange:
      type: object
      required: [currentPassword, newPassword]
      properties:
        currentPassword: {type: string, format: password}
        newPassword: {type: string, format: password}
    JWKS:
      type: object
      required: [keys]
      properties:
        keys: {type: array, items: {$ref: "#/components/schemas/JWK"}}
    JWK:
      type: object
      required: [kty, use, alg, kid, "n", e]
      properties:
        kty: {type: string, enum: [RSA]}
        use: {type: string, enum: [sig]}
        alg: {type: string, enum: [RS256]}
        kid: {type: string}
        "n": {type: string}
        e: {type: string}
    Membership:
      type: object
      required: [organizationId, organizationName, userId, role]
      properties:
        organizationId: {$ref: "#/components/schemas/Id"}
        organizationName: {type: string}
        userId: {$ref: "#/components/schemas/Id"}
        role: {type: string}
    Profile:
      type: object
      required: [id, userId, email, name, role, status, permissions, organizationId, organizationName, timezone, organizations]
      properties:
        id: {$ref: "#/components/schemas/Id"}
        userId: {$ref: "#/components/schemas/Id"}
        email: {type: string}
        name: {type: string}
        role: {type: string}
        status: {type: string}
        permissions: {type: array, items: {$ref: "#/components/schemas/Permission"}}
        organizationId: {$ref: "#/components/schemas/Id"}
        organizationName: {type: string}
        timezone: {type: string}
        organizations: {type: array, items: {$ref: "#/components/schemas/Membership"}}
    Permission:
      type: string
      enum: [read.own, read.totals, read.teams, read.everyone, read.audit, manage.organization, manage.people, manage.roles,
        manage.teams, manage.projects, manage.keys, manage.devices, manage.catalog, manage.data, manage.installation]

    # Sending events

    Event:
      type: object
      description: This is the plain spelling. Sluice also takes other letter cases, numbers in quotes, Unix times and ISO 8601 durations.
      properties:
        id: {type: string, description: Derived from the other fields if missing.}
        type: {type: string, default: activity, enum: [activity, ai_usage, idle, session_start, session_end, ai_request, heartbeat]}
        userId: {type: string, description: "A member's id, email or login name. An organization key needs it."}
        deviceId: {type: string, description: A registered id or any name.}
        sessionId: {type: string}
        organizationId: {type: string, description: "If given, it must be the credential's."}
        timestamp: {type: string, format: date-time, description: "When the event began, or when a session ended. A batch needs it or `startTime`."}
        startTime: {$ref: "#/components/schemas/Time"}
        endTime: {$ref: "#/components/schemas/Time"}
        duration: {type: number, minimum: 0, maximum: 2678400, default: 0}
        totalDuration: {type: number, minimum: 0, description: Another name for `duration`.}
        application: {type: string}
        domain: {type: string}
        url: {type: string, description: Only its host is kept.}
        windowTitle: {type: string, description: "Cut at 2,048 bytes."}
        aiApplication: {type: string}
        aiUsageTime: {$ref: "#/components/schemas/Seconds"}
        provider: {type: string}
        model: {type: string}
        inputTokens: {type: integer, minimum: 0, description: Cached ones included.}
        cachedInputTokens: {$ref: "#/components/schemas/Count"}
        outputTokens: {type: integer, minimum: 0, description: Reasoning included.}
        costUsd: {type: number, minimum: 0}
        status: {type: string, description: A heartbeat's.}
    Envelope:
      type: object
      description: The other fields are defaults for the events.
      required: [events]
      properties:
        events: {type: array, maxItems: 10000, items: {$ref: "#/components/schemas/Event"}}
        userId: {type: string}
        deviceId: {type: string}
        sessionId: {type: string}
    Receipt:
      type: object
      required: [accepted, rejected, warnings]
      properties:
        accepted: {$ref: "#/components/schemas/Count"}
        rejected: {type: array, items: {$ref: "#/components/schemas/EventProblem"}}
        warnings: {type: array, items: {$ref: "#/components/schemas/EventProblem"}}
    SessionReceipt:
      allOf:
        - $ref: "#/components/schemas/Receipt"
        - {type: object, required: [sessionId], properties: {sessionId: {type: string}}}
    EventProblem:
      type: object
      required: [index, field, code, message]
      properties:
        index: {type: integer, minimum: 0, description: Counts from 0.}
        field: {type: string, description: Empty if the event as a whole is at fault.}
        code: {type: string}
        message: {type: string}

    # Reading

    Figures:
      type: object
      required: [totalSessions, totalDuration, activeSeconds, idleSeconds, totalAIUsage, aiRequests, inputTokens,
        cachedInputTokens, outputTokens, costUsd, unpricedTokens, events, activeUsers, aiUsers]
      properties:
        totalSessions: {type: integer, minimum: 0, description: Sessions that began in the period.}
        totalDuration: {type: number, minimum: 0, description: Those sessions' whole durations.}
        activeSeconds: {$ref: "#/components/schemas/Seconds"}
        idleSeconds: {$ref: "#/components/schemas/Seconds"}
        totalAIUsage: {$ref: "#/components/schemas/Seconds"}
        aiRequests: {$ref: "#/components/schemas/Count"}
        inputTokens: {$ref: "#/components/schemas/Count"}
        cachedInputTokens: {$ref: "#/components/schemas/Count"}
        outputTokens: {$ref: "#/components/schemas/Count"}
        costUsd: {type: number, minimum: 0}
        unpricedTokens: {type: integer, minimum: 0, description: Tokens of requests with neither a cost nor a price for their model.}
        events: {$ref: "#/components/schemas/Count"}
        activeUsers: {type: integer, minimum: 0, description: Distinct over the period.}
        aiUsers: {type: integer, minimum: 0, description: Distinct over the period.}
    Day:
      allOf:
        - {type: object, required: [date], properties: {date: {$ref: "#/components/schemas/Date"}}}
        - $ref: "#/components/schemas/Figures"
    ComparedFigures:
      allOf:
        - $ref: "#/components/schemas/Figures"
        - type: object
          properties:
            previous: {$ref: "#/components/schemas/Figures"}
    NamedFigures:
      allOf:
        - $ref: "#/components/schemas/ComparedFigures"
        - type: object
          required: [name]
          properties:
            name: {type: string}
    NamedFiguresList:
      type: object
      required: [items, nextCursor]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/NamedFigures"}}
        nextCursor: {$ref: "#/components/schemas/Cursor"}
    Period:
      type: object
      required: [timezone, from, to]
      properties:
        timezone: {type: string}
        from: {$ref: "#/components/schemas/Date"}
        to: {$ref: "#/components/schemas/Date"}
    Days:
      allOf:
        - $ref: "#/components/schemas/Period"
        - type: object
          required: [days, totals]
          properties:
            days: {type: array, items: {$ref: "#/components/schemas/Day"}}
            totals: {$ref: "#/components/schemas/Figures"}
    Dashboard:
      allOf:
        - $ref: "#/components/schemas/Days"
        - type: object
          properties:
            previous: {$ref: "#/components/schemas/Days"}
    Person:
      type: object
      required: [userId, email, name]
      properties: {userId: {$ref: "#/components/schemas/Id"}, email: {type: string}, name: {type: string}}
    UserFiguresList:
      type: object
      required: [items, nextCursor]
      properties:
        items: {type: array, items: {allOf: [{$ref: "#/components/schemas/Person"}, {$ref: "#/components/schemas/ComparedFigures"}]}}
        nextCursor: {$ref: "#/components/schemas/Cursor"}
    UserDetail:
      allOf:
        - $ref: "#/components/schemas/Person"
        - $ref: "#/components/schemas/Dashboard"
        - type: object
          required: [tools, recentSessions]
          properties:
            tools: {type: array, items: {$ref: "#/components/schemas/NamedFigures"}}
            recentSessions: {type: array, items: {$ref: "#/components/schemas/Session"}}
    Session:
      type: object
      required: [sessionId, deviceId, status, startTime, endTime, lastActiveAt, totalDuration, activeSeconds, totalAIUsage]
      properties:
        sessionId: {type: string}
        deviceId: {type: string}
        status: {$ref: "#/components/schemas/SessionStatus"}
        startTime: {$ref: "#/components/schemas/Time"}
        endTime: {$ref: "#/components/schemas/OptionalTime"}
        lastActiveAt: {$ref: "#/components/schemas/Time"}
        totalDuration: {$ref: "#/components/schemas/Seconds"}
        activeSeconds: {$ref: "#/components/schemas/Seconds"}
        totalAIUsage: {$ref: "#/components/schemas/Seconds"}
    SessionStatus: {type: string, enum: [Active, Idle, Completed]}
    UserSession:
      allOf:
        - $ref: "#/components/schemas/Person"
        - $ref: "#/components/schemas/Session"
        - type: object
          required: [deviceName]
          properties:
            deviceName: {type: string}
    SessionCount:
      allOf:
        - $ref: "#/components/schemas/Period"
        - type: object
          required: [total]
          properties:
            total: {$ref: "#/components/schemas/Count"}
    SessionList:
      allOf:
        - $ref: "#/components/schemas/SessionCount"
        - type: object
          required: [items, nextCursor]
          properties:
            items: {type: array, items: {$ref: "#/components/schemas/UserSession"}}
            nextCursor: {$ref: "#/components/schemas/Cursor"}
            previous: {$ref: "#/components/schemas/SessionCount"}
    DeviceFigures:
      allOf:
        - $ref: "#/components/schemas/ComparedFigures"
        - type: object
          required: [deviceId, name]
          properties:
            deviceId: {type: string}
            name: {type: string}
    DeviceFiguresList:
      type: object
      required: [items, nextCursor]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/DeviceFigures"}}
        nextCursor: {$ref: "#/components/schemas/Cursor"}
    Interval:
      allOf:
        - $ref: "#/components/schemas/Day"
        - type: object
          required: [from, to]
          properties:
            from: {$ref: "#/components/schemas/Date"}
            to: {$ref: "#/components/schemas/Date"}
    Intervals:
      allOf:
        - $ref: "#/components/schemas/Period"
        - type: object
          required: [interval, items, nextCursor, totals]
          properties:
            interval: {type: string, enum: [week, month]}
            items: {type: array, items: {$ref: "#/components/schemas/Interval"}}
            nextCursor: {$ref: "#/components/schemas/Cursor"}
            totals: {$ref: "#/components/schemas/Figures"}
    Trends:
      allOf:
        - $ref: "#/components/schemas/Intervals"
        - type: object
          properties:
            previous: {$ref: "#/components/schemas/Intervals"}
    FoundEvent:
      allOf:
        - $ref: "#/components/schemas/Event"
        - type: object
          required: [id, type, userId, timestamp, duration, userEmail, userName]
          properties:
            userEmail: {type: string}
            userName: {type: string}
            deviceName: {type: string}
    EventList:
      type: object
      required: [items, nextCursor]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/FoundEvent"}}
        nextCursor: {$ref: "#/components/schemas/Cursor"}
    OrganizationFigures:
      allOf:
        - $ref: "#/components/schemas/NamedFigures"
        - type: object
          required: [organizationId]
          properties:
            organizationId: {$ref: "#/components/schemas/Id"}
    InstallationTotals:
      allOf:
        - $ref: "#/components/schemas/Period"
        - type: object
          required: [totals, organizations]
          properties:
            totals: {$ref: "#/components/schemas/Figures"}
            organizations: {type: integer, minimum: 0, description: Those that have any figure.}
    InstallationReport:
      allOf:
        - $ref: "#/components/schemas/InstallationTotals"
        - type: object
          required: [items, nextCursor]
          properties:
            items: {type: array, items: {$ref: "#/components/schemas/OrganizationFigures"}}
            nextCursor: {$ref: "#/components/schemas/Cursor"}
            previous: {$ref: "#/components/schemas/InstallationTotals"}
    SeatUse:
      type: object
      properties:
        seats: {$ref: "#/components/schemas/Count"}
        unusedSeats: {$ref: "#/components/schemas/Count"}
        seatCostUsd: {type: number, minimum: 0, description: For one month.}
        unusedSeatCostUsd: {type: number, minimum: 0}
    ToolUse:
      allOf:
        - $ref: "#/components/schemas/NamedFigures"
        - $ref: "#/components/schemas/SeatUse"
        - type: object
          required: [approved]
          properties:
            id: {type: string, description: In the catalog.}
            vendor: {type: string}
            category: {type: string}
            approved: {$ref: "#/components/schemas/Approval"}
            seatPriceUsd: {type: number, minimum: 0}
    ToolReport:
      allOf:
        - $ref: "#/components/schemas/Period"
        - type: object
          required: [items]
          properties:
            items: {type: array, items: {$ref: "#/components/schemas/ToolUse"}}
            totals: {$ref: "#/components/schemas/SeatUse"}

    # Exports

    ExportRequest:
      type: object
      required: [report, format]
      properties:
        report: {type: string, enum: [events, sessions, ai-usage, organization, comprehensive, features, everything], description: "`everything` is a zip, and takes no dates or team. For anyone but oneself it needs `manage.data`, `read.everyone` and `read.audit`."}
        format: {type: string, enum: [csv, json, parquet]}
        from: {$ref: "#/components/schemas/Date"}
        to: {$ref: "#/components/schemas/Date"}
        projectId: {$ref: "#/components/schemas/Id"}
        teamId: {$ref: "#/components/schemas/Id"}
        userId: {$ref: "#/components/schemas/Id"}
    Export:
      allOf:
        - $ref: "#/components/schemas/ExportRequest"
        - type: object
          required: [id, from, to, status, progress, rows, bytes, createdAt, finishedAt, expiresAt]
          properties:
            id: {$ref: "#/components/schemas/Id"}
            status: {type: string, enum: [pending, running, completed, failed]}
            progress: {type: number, minimum: 0, maximum: 1}
            rows: {$ref: "#/components/schemas/Count"}
            bytes: {$ref: "#/components/schemas/Count"}
            createdAt: {$ref: "#/components/schemas/Time"}
            finishedAt: {$ref: "#/components/schemas/OptionalTime"}
            expiresAt: {$ref: "#/components/schemas/OptionalTime"}
            error: {type: string}
            fileName: {type: string}
            fileUrl: {type: string, description: A path that needs the same credential.}
    ExportList:
      type: object
      required: [items, nextCursor]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Export"}}
        nextCursor: {$ref: "#/components/schemas/Cursor"}

    # The catalog

    Approval: {type: string, enum: ["yes", "no", undecided]}
    ToolSettings:
      type: object
      properties:
        name: {$ref: "#/components/schemas/Name"}
        vendor: {type: string}
        category: {type: string}
        domains: {type: array, maxItems: 100, items: {type: string}, description: Each counts with its subdomains.}
        applications: {type: array, maxItems: 100, items: {type: string}}
        disabled: {type: boolean}
        approved: {$ref: "#/components/schemas/Approval"}
        seats: {type: integer, minimum: 0, maximum: 1000000, nullable: true}
        seatPriceUsd: {type: number, minimum: 0, maximum: 10000, nullable: true, description: One seat for a month.}
    Tool:
      allOf:
        - $ref: "#/components/schemas/ToolSettings"
        - type: object
          required: [id, name, domains, applications, builtin, overridden, disabled, approved]
          properties:
            id: {type: string}
            builtin: {type: boolean}
            overridden: {type: boolean}
    Relabelling:
      type: object
      required: [underWay, reachedBack]
      properties:
        underWay: {type: boolean}
        reachedBack: {$ref: "#/components/schemas/OptionalTime"}
    Catalog:
      type: object
      required: [items, nextCursor, relabelling]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Tool"}}
        nextCursor: {$ref: "#/components/schemas/Cursor"}
        relabelling: {$ref: "#/components/schemas/Relabelling"}
    Rate: {type: number, minimum: 0, maximum: 10000, description: "US dollars for a million tokens, kept to nine decimals."}
    PriceSettings:
      type: object
      description: The input rate is for the input tokens that were not cached.
      properties:
        model: {$ref: "#/components/schemas/Name"}
        inputUsdPerMillion: {$ref: "#/components/schemas/Rate"}
        cachedInputUsdPerMillion: {$ref: "#/components/schemas/Rate"}
        outputUsdPerMillion: {$ref: "#/components/schemas/Rate"}
    NewPrice:
      allOf:
        - $ref: "#/components/schemas/PriceSettings"
        - type: object
          required: [model, inputUsdPerMillion, cachedInputUsdPerMillion, outputUsdPerMillion]
    Price:
      allOf:
        - $ref: "#/components/schemas/NewPrice"
        - type: object
          required: [id]
          properties:
            id: {$ref: "#/components/schemas/Id"}
    PriceList:
      type: object
      required: [items, nextCursor, relabelling]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Price"}}
        nextCursor: {$ref: "#/components/schemas/Cursor"}
        relabelling: {$ref: "#/components/schemas/Relabelling"}

    # People

    UserStatus: {type: string, enum: [active, invited, deactivated]}
    User:
      type: object
      required: [id, email, name, role, roleId, status, hasLogin, singleSignOn, possibleDuplicates, aliases, inviteExpiresAt, createdAt]
      properties:
        id: {$ref: "#/components/schemas/Id"}
        email: {type: string, description: Empty for someone known only by a login name.}
        name: {type: string}
        role: {type: string}
        roleId: {$ref: "#/components/schemas/Id"}
        status: {$ref: "#/components/schemas/UserStatus"}
        hasLogin: {type: boolean}
        singleSignOn: {type: boolean, description: The identity provider can sign them in. They may have a password too.}
        possibleDuplicates:
          type: array
          description: Other members who may be the same person. Empty for a caller who may not list every member.
          items: {$ref: "#/components/schemas/Duplicate"}
        aliases: {type: array, items: {type: string}}
        inviteExpiresAt: {$ref: "#/components/schemas/OptionalTime"}
        createdAt: {$ref: "#/components/schemas/Time"}
    Duplicate:
      type: object
      required: [id, email, name, role, status, singleSignOn]
      properties:
        id: {$ref: "#/components/schemas/Id"}
        email: {type: string}
        name: {type: string}
        role: {type: string}
        status: {$ref: "#/components/schemas/UserStatus"}
        singleSignOn: {type: boolean}
    UserList:
      type: object
      required: [items, nextCursor]
      properties: {items: {type: array, items: {$ref: "#/components/schemas/User"}}, nextCursor: {$ref: "#/components/schemas/Cursor"}}
    Invitee:
      type: object
      required: [email]
      properties:
        email: {type: string}
        name: {$ref: "#/components/schemas/Name"}
        role: {type: string, description: A role's name or id. A new member's default is User.}
    Invited:
      allOf:
        - $ref: "#/components/schemas/User"
        - {type: object, required: [inviteToken], properties: {inviteToken: {type: string}}}
    UserEdit:
      type: object
      properties:
        email: {type: string, description: "The member's alone: the address that signs in stays."}
        name: {$ref: "#/components/schemas/Name"}
        role: {type: string, description: A role's name or id.}
        status: {type: string, enum: [active, deactivated]}
    Merge:
      type: object
      required: [userId]
      properties:
        userId: {type: string, description: The member who disappears.}
    DescribedPermission:
      type: object
      required: [name, description]
      properties:
        name: {$ref: "#/components/schemas/Permission"}
        description: {type: string}
    PermissionList:
      type: object
      required: [items, nextCursor]
      properties: {items: {type: array, items: {$ref: "#/components/schemas/DescribedPermission"}}, nextCursor: {$ref: "#/components/schemas/Cursor"}}
    Role:
      type: object
      required: [id, name, level, permissions, system, userCount]
      properties:
        id: {$ref: "#/components/schemas/Id"}
        name: {type: string}
        level: {type: integer}
        permissions: {type: array, items: {$ref: "#/components/schemas/Permission"}}
        system: {type: boolean}
        userCount: {$ref: "#/components/schemas/Count"}
    RoleList:
      type: object
      required: [items, nextCursor]
      properties: {items: {type: array, items: {$ref: "#/components/schemas/Role"}}, nextCursor: {$ref: "#/components/schemas/Cursor"}}
    RoleEdit:
      type: object
      properties:
        name: {$ref: "#/components/schemas/Name"}
        level: {type: integer, minimum: 0, maximum: 99}
        permissions: {type: array, items: {$ref: "#/components/schemas/Permission"}}
    NewRole: {allOf: [{$ref: "#/components/schemas/Named"}, {$ref: "#/components/schemas/RoleEdit"}]}
    Team:
      type: object
      required: [id, name, memberCount, createdAt]
      properties:
        id: {$ref: "#/components/schemas/Id"}
        name: {type: string}
        memberCount: {$ref: "#/components/schemas/Count"}
        createdAt: {$ref: "#/components/schemas/Time"}
    TeamList:
      type: object
      required: [items, nextCursor]
      properties: {items: {type: array, items: {$ref: "#/components/schemas/Team"}}, nextCursor: {$ref: "#/components/schemas/Cursor"}}
    TeamDetail:
      allOf:
        - $ref: "#/components/schemas/Team"
        - {type: object, required: [members], properties: {members: {type: array, items: {$ref: "#/components/schemas/TeamMember"}}}}
    TeamMember:
      allOf:
        - $ref: "#/components/schemas/Person"
        - {type: object, required: [role, status, manager], properties: {role: {type: string}, status: {$ref: "#/components/schemas/UserStatus"}, manager: {type: boolean}}}
    TeamPlace:
      type: object
      properties:
        manager: {type: boolean, nullable: true, description: By default whether the member's role has `read.teams`.}

    # Organization

    OrganizationStatus: {type: string, enum: [active, suspended]}
    Organization:
      type: object
      description: What is effective follows the plan in force, which outside the subscription's dates is the default one.
      required: [id, name, status, timezone, storeWindowTitles, retentionDays, effectiveRetentionDays, planId, planName, planStartsAt, planEndsAt, effectivePlanId, effectivePlanName, createdAt]
      properties:
        id: {$ref: "#/components/schemas/Id"}
        name: {type: string}
        status: {$ref: "#/components/schemas/OrganizationStatus"}
        timezone: {type: string}
        storeWindowTitles: {type: boolean}
        retentionDays: {$ref: "#/components/schemas/Count"}
        effectiveRetentionDays: {$ref: "#/components/schemas/Count"}
        planId: {$ref: "#/components/schemas/Id"}
        planName: {type: string}
        planStartsAt: {$ref: "#/components/schemas/Time"}
        planEndsAt: {$ref: "#/components/schemas/OptionalTime"}
        effectivePlanId: {$ref: "#/components/schemas/Id"}
        effectivePlanName: {type: string}
        createdAt: {$ref: "#/components/schemas/Time"}
    OrganizationList:
      type: object
      required: [items, nextCursor]
      properties: {items: {type: array, items: {$ref: "#/components/schemas/Organization"}}, nextCursor: {$ref: "#/components/schemas/Cursor"}}
    OrganizationEdit:
      type: object
      properties:
        name: {$ref: "#/components/schemas/Name"}
        timezone: {type: string, description: An IANA name.}
        storeWindowTitles: {type: boolean}
        retentionDays: {type: integer, minimum: 1, maximum: 36500}
        confirm: {$ref: "#/components/schemas/Confirm"}
    Limit: {type: integer, minimum: 0, nullable: true, description: Null is no limit.}
    Allowance:
      type: object
      required: [used, limit]
      properties:
        used: {$ref: "#/components/schemas/Count"}
        limit: {$ref: "#/components/schemas/Limit"}
    Usage:
      type: object
      required: [planId, planName, month, users, devices, projects, monthlyEvents, requestRate, retentionDays]
      properties:
        planId: {$ref: "#/components/schemas/Id"}
        planName: {type: string}
        month: {type: string, description: "The UTC month of `monthlyEvents`, like 2026-03."}
        users: {$ref: "#/components/schemas/Allowance"}
        devices: {$ref: "#/components/schemas/Allowance"}
        projects: {$ref: "#/components/schemas/Allowance"}
        monthlyEvents: {$ref: "#/components/schemas/Allowance"}
        requestRate: {$ref: "#/components/schemas/Allowance"}
        retentionDays: {$ref: "#/components/schemas/Allowance"}
    Project:
      type: object
      required: [id, name, isDefault, storeWindowTitles, effectiveStoreWindowTitles, createdAt]
      properties:
        id: {$ref: "#/components/schemas/Id"}
        name: {type: string}
        isDefault: {type: boolean, description: Tokens send to the default project.}
        storeWindowTitles: {type: boolean}
        effectiveStoreWindowTitles: {type: boolean, description: False too if the organization refuses titles.}
        createdAt: {$ref: "#/components/schemas/Time"}
    ProjectList:
      type: object
      required: [items, nextCursor]
      properties: {items: {type: array, items: {$ref: "#/components/schemas/Project"}}, nextCursor: {$ref: "#/components/schemas/Cursor"}}
    ProjectEdit:
      type: object
      properties:
        name: {$ref: "#/components/schemas/Name"}
        storeWindowTitles: {type: boolean}
    NewProject: {allOf: [{$ref: "#/components/schemas/Named"}, {$ref: "#/components/schemas/ProjectEdit"}]}

    # Keys and devices

    KeyScope: {type: string, enum: [ingest, read, device]}
    Key:
      type: object
      required: [id, name, prefix, scope, projectId, projectName, deviceId, createdAt, lastUsedAt, revokedAt]
      properties:
        id: {$ref: "#/components/schemas/Id"}
        name: {type: string}
        prefix: {type: string, description: The key's first characters.}
        scope: {$ref: "#/components/schemas/KeyScope"}
        projectId: {$ref: "#/components/schemas/Id"}
        projectName: {type: string}
        deviceId: {type: string, nullable: true}
        createdAt: {$ref: "#/components/schemas/Time"}
        lastUsedAt: {$ref: "#/components/schemas/OptionalTime"}
        revokedAt: {$ref: "#/components/schemas/OptionalTime"}
    KeyList:
      type: object
      required: [items, nextCursor]
      properties: {items: {type: array, items: {$ref: "#/components/schemas/Key"}}, nextCursor: {$ref: "#/components/schemas/Cursor"}}
    NewKey:
      type: object
      required: [name, scope]
      properties:
        name: {$ref: "#/components/schemas/Name"}
        scope: {type: string, enum: [ingest, read]}
        projectId: {type: string, description: By default the default project's.}
    IssuedKey:
      allOf:
        - $ref: "#/components/schemas/Key"
        - {type: object, required: [apiKey], properties: {apiKey: {type: string}}}
    Device:
      type: object
      required: [id, registered, name, type, agentVersion, fingerprint, status, lastSeen, projectId, userId, userEmail, userName, createdAt, revokedAt]
      properties:
        id: {type: string, description: "A UUID if it is registered, and else the name that events gave."}
        registered: {type: boolean}
        name: {type: string}
        type: {type: string}
        agentVersion: {type: string}
        fingerprint: {type: string}
        status: {type: string, description: "`revoked`, or else the latest that a heartbeat gave, or else `active`."}
        lastSeen: {$ref: "#/components/schemas/OptionalTime"}
        projectId: {$ref: "#/components/schemas/Id"}
        userId: {type: string, nullable: true}
        userEmail: {type: string, nullable: true}
        userName: {type: string, nullable: true}
        createdAt: {$ref: "#/components/schemas/Time"}
        revokedAt: {$ref: "#/components/schemas/OptionalTime"}
    DeviceList:
      type: object
      required: [items, nextCursor]
      properties: {items: {type: array, items: {$ref: "#/components/schemas/Device"}}, nextCursor: {$ref: "#/components/schemas/Cursor"}}
    DeviceEdit:
      type: object
      properties:
        name: {$ref: "#/components/schemas/Name"}
        type: {$ref: "#/components/schemas/Name"}
        agentVersion: {$ref: "#/components/schemas/Name"}
    NewDevice:
      type: object
      required: [name]
      properties:
        name: {$ref: "#/components/schemas/Name"}
        type: {$ref: "#/components/schemas/Name"}
        agentVersion: {$ref: "#/components/schemas/Name"}
        fingerprint: {$ref: "#/components/schemas/Name"}
        userId: {type: string, description: "A member's id, email or login name. An organization key needs it."}
    DeviceKey:
      type: object
      required: [deviceId, apiKey, userId]
      properties: {deviceId: {$ref: "#/components/schemas/Id"}, apiKey: {type: string}, userId: {$ref: "#/components/schemas/Id"}}

    # Audit log

    AuditEntry:
      type: object
      description: The optional fields are as they were at the time, and missing once erasure has cleared them.
      required: [id, timestamp, action, userId, keyId, entityType, entityId]
      properties:
        id: {$ref: "#/components/schemas/Id"}
        timestamp: {$ref: "#/components/schemas/Time"}
        action: {type: string, minLength: 1}
        userId: {type: string, format: uuid, nullable: true, description: "Who acted. Null for a key without a user, the operator's shell and Sluice itself."}
        keyId: {type: string, format: uuid, nullable: true}
        entityType: {type: string, minLength: 1}
        entityId: {type: string}
        email: {type: string}
        name: {type: string}
        address: {type: string, description: The client's IP address.}
        details: {type: object, additionalProperties: {type: string}}
    AuditList:
      type: object
      required: [items, nextCursor]
      properties: {items: {type: array, items: {$ref: "#/components/schemas/AuditEntry"}}, nextCursor: {$ref: "#/components/schemas/Cursor"}}

    # Installation

    Standing:
      type: object
      description: Another plan runs from now on and without an end, unless the dates say otherwise.
      properties:
        status: {$ref: "#/components/schemas/OrganizationStatus"}
        planId: {type: string}
        planStartsAt: {type: string, description: "An RFC 3339 timestamp, or a date in UTC."}
        planEndsAt: {type: string, nullable: true, description: Null removes the end.}
        confirm: {$ref: "#/components/schemas/Confirm"}
    PlanEdit:
      type: object
      description: The request rate is by the second, on the routes that take events.
      properties:
        name: {$ref: "#/components/schemas/Name"}
        isDefault: {type: boolean, description: "The plan of new organizations, and of those outside their subscription's dates."}
        maxUsers: {$ref: "#/components/schemas/Limit"}
        maxDevices: {$ref: "#/components/schemas/Limit"}
        maxProjects: {$ref: "#/components/schemas/Limit"}
        maxMonthlyEvents: {$ref: "#/components/schemas/Limit"}
        maxRequestRate: {$ref: "#/components/schemas/Limit"}
        maxRetentionDays: {$ref: "#/components/schemas/Limit"}
        confirm: {$ref: "#/components/schemas/Confirm"}
    NewPlan: {allOf: [{$ref: "#/components/schemas/Named"}, {$ref: "#/components/schemas/PlanEdit"}]}
    Plan:
      allOf:
        - $ref: "#/components/schemas/PlanEdit"
        - type: object
          required: [id, name, isDefault, maxUsers, maxDevices, maxProjects, maxMonthlyEvents, maxRequestRate, maxRetentionDays, createdAt]
          properties: {id: {$ref: "#/components/schemas/Id"}, createdAt: {$ref: "#/components/schemas/Time"}}
    PlanList:
      type: object
      required: [items, nextCursor]
      properties: {items: {type: array, items: {$ref: "#/components/schemas/Plan"}}, nextCursor: {$ref: "#/components/schemas/Cursor"}}

    # The data's life

    Confirm: {type: boolean, description: "Agrees to the loss of events that a shorter retention brings. Without it, such a change gets a 409 that counts them."}
    EventRange:
      type: object
      description: Give either `userId` or `deviceId`. Both dates are included.
      required: [from, to]
      properties:
        userId: {$ref: "#/components/schemas/Id"}
        deviceId: {type: string}
        projectId: {$ref: "#/components/schemas/Id"}
        from: {$ref: "#/components/schemas/Date"}
        to: {$ref: "#/components/schemas/Date"}
    Job:
      type: object
      required: [id, kind, status, progress, failures, createdAt, finishedAt]
      properties:
        id: {$ref: "#/components/schemas/Id"}
        kind: {type: string, enum: [erasure, retention, audit_archive, tiers]}
        what: {type: string, enum: [user, project, organization, events]}
        from: {$ref: "#/components/schemas/Date"}
        to: {$ref: "#/components/schemas/Date"}
        status: {type: string, enum: [pending, running, completed, failed]}
        progress: {type: number, minimum: 0, maximum: 1}
        step: {type: string, description: What a running job is doing or waiting for.}
        failures: {type: integer, minimum: 0, description: Attempts that ended in a crash or an outage. It is tried again without end.}
        createdAt: {$ref: "#/components/schemas/Time"}
        finishedAt: {$ref: "#/components/schemas/OptionalTime"}
    JobList:
      type: object
      required: [items, nextCursor]
      properties: {items: {type: array, items: {$ref: "#/components/schemas/Job"}}, nextCursor: {$ref: "#/components/schemas/Cursor"}}
    Storage:
      type: object
      required: [tiers]
      properties:
        tiers:
          type: array
          items:
            type: object
            required: [name, rows, bytes]
            properties:
              name: {type: string, enum: [hot, compressed, cold]}
              rows: {$ref: "#/components/schemas/Count"}
              bytes: {$ref: "#/components/schemas/Count"}
