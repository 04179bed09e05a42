paths:
  /api/v1/session:
    get:
      operationId: getSession
      summary: Who is calling, and whether a login is needed
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { $ref: "#/components/schemas/Session" } } }
        default: { $ref: "#/components/responses/Error" }
    post:
      operationId: logIn
      summary: Log in, and get a cookie that lasts 12 hours
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Login" } } }
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { $ref: "#/components/schemas/Session" } } }
        default: { $ref: "#/components/responses/Error" }
    delete:
      operationId: logOut
      summary: Log out
      responses:
        "204": { description: Done. }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/session/password:
    put:
      operationId: changePassword
      summary: Change the caller's password, ending their other sessions
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/PasswordChange" } } }
      responses:
        "204": { description: Done. }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/accounts:
    get:
      operationId: listAccounts
      summary: The accounts
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/Account" } } } }
        default: { $ref: "#/components/responses/Error" }
    put:
      operationId: setAccount
      summary: Add an account, or change its role or password
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Account" } } }
      responses:
        "204": { description: Done. }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/accounts/{name}:
    delete:
      operationId: removeAccount
      summary: Remove an account; with the last go the tokens and the login
      parameters:
        - { name: name, in: path, required: true, schema: { type: string } }
      responses:
        "204": { description: Done. }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/tokens:
    get:
      operationId: listTokens
      summary: The tokens, without their secrets
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/Token" } } } }
        default: { $ref: "#/components/responses/Error" }
    post:
      operationId: makeToken
      summary: Make a token
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Token" } } }
      responses:
        "201":
          description: Success.
          content: { application/json: { schema: { $ref: "#/components/schemas/Token" } } }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/tokens/{name}:
    delete:
      operationId: revokeToken
      summary: Revoke a token
      parameters:
        - { name: name, in: path, required: true, schema: { type: string } }
      responses:
        "204": { description: Done. }
        default: { $ref: "#/components/responses/Error" }
components:
  schemas:
    Session:
      type: object
      required: [login_required]
      properties:
        login_required: { type: boolean, description: "Set once the dashboard has an account." }
        name: { type: string }
        role: { type: string, enum: [admin, read-only], description: "Left out until the caller has logged in." }
    Login:
      type: object
      required: [name, password]
      properties:
        name: { type: string }
        password: { type: string }
    PasswordChange:
      type: object
      required: [current, new]
      properties:
        current: { type: string }
        new: { type: string }
    Account:
      type: object
      required: [name, role]
      properties:
        name: { type: string }
        role: { type: string, enum: [admin, read-only] }
        password: { type: string, description: "Never returned. Left out, the account keeps its own." }
        created_at: { type: string, format: date-time }
    Token:
      type: object
      required: [name, role]
      properties:
        name: { type: string }
        role: { type: string, enum: [admin, read-only] }
        secret: { type: string, description: "Given once, when the token is made." }
        created_by: { type: string }
        created_at: { type: string, format: date-time }
