openapi: 3.1.0
info:
  title: Shoal dashboard
  version: "1"
  description: >-
    Observe a Shoal cluster and change it. Any dashboard answers, leading or not. Later versions may add
    routes, fields, problem codes and event kinds: ignore those that you do not know.
security: [{}, { token: [] }]
paths:
  /healthz:
    get:
      operationId: getHealth
      summary: Whether the process is alive
      responses:
        "200": { description: It is. }
  /readyz:
    get:
      operationId: getReadiness
      summary: Whether this dashboard reaches etcd
      responses:
        "200": { description: It does. }
        "503": { description: It does not. }
  /metrics:
    get:
      operationId: getMetrics
      summary: Metrics of the cluster and of this dashboard
      responses:
        "200": { description: Prometheus's text format. }
  /api/v1/openapi.yaml:
    get:
      operationId: getOpenAPI
      summary: This document
      responses:
        "200": { description: YAML. }
components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: Needed once the dashboard has an account. The cookie from POST /api/v1/session does as well.
  responses:
    Error:
      description: >-
        400 invalid, 401 unauthorized, 403 forbidden, 404 not-found, 409 conflict, 422 refused,
        429 too-many-requests, 500 internal, 503 unavailable.
      content: { application/json: { schema: { $ref: "#/components/schemas/Error" } } }
  schemas:
    Error:
      type: object
      required: [code, message]
      properties:
        code: { type: string, examples: [invalid, unauthorized, forbidden, not-found, conflict, refused, too-many-requests, internal, unavailable] }
        message: { type: string, description: What failed and what to do next. }
        forcible: { type: boolean, description: The same request with force would be accepted. }
    Range:
      type: object
      description: The slots from first to last, both included.
      required: [first, last]
      properties:
        first: { type: integer, minimum: 0, maximum: 16383 }
        last: { type: integer, minimum: 0, maximum: 16383 }
