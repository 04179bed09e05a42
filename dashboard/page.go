package dashboard

import (
	"io/fs"
	"net/http"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
	"shoal/web"
)

func init() {
	extend(extension{routes: func(_ *server, router gin.IRouter) {
		router.GET("/", func(c *gin.Context) { serveFile(c, "index.html") })
		router.GET("/assets/*file", func(c *gin.Context) { serveFile(c, "assets"+c.Param("file")) })
	}})
}

func serveFile(c *gin.Context, name string) {
	if info, err := fs.Stat(web.Files, name); err != nil || info.IsDir() {
		fail(c, api.Errorf(api.NotFound, "the page has no such file"))
		return
	}
	http.ServeFileFS(c.Writer, c.Request, web.Files, name)
}
