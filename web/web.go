// Package web is the dashboard's page: ES modules and style sheets that a browser runs as they are, so nothing
// but `go build` is needed to ship them. The page loads nothing from outside and uses only the public API.
//
// To follow it, start at assets/main.js. assets/lib has the machinery (drawing, calling the API, live state),
// assets/parts what several pages share, and assets/pages a module for each page. `tsc -p web` checks the types.
package web

import "embed"

// Files holds index.html and assets/.
//
//go:embed index.html assets
var Files embed.FS
