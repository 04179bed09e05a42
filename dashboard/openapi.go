package dashboard

import (
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"sync"

	"github.com/gin-gonic/gin"
	"go.yaml.in/yaml/v3"
)

// The API's description is kept in parts, one for each group of routes, and served as one document.
//
//go:embed openapi/*.yaml
var openAPIParts embed.FS

func init() {
	extend(extension{routes: func(_ *server, router gin.IRouter) {
		router.GET(apiPrefix+"/openapi.yaml", func(c *gin.Context) {
			if document, err := openAPI(); err != nil {
				fail(c, err)
			} else {
				c.Data(http.StatusOK, "application/yaml", document)
			}
		})
	}})
}

var openAPI = sync.OnceValues(func() ([]byte, error) {
	names, err := fs.Glob(openAPIParts, "openapi/*.yaml")
	if err != nil {
		return nil, err
	}
	document := &yaml.Node{Kind: yaml.MappingNode}
	for _, name := range names {
		var part yaml.Node
		text, err := openAPIParts.ReadFile(name)
		if err == nil {
			err = yaml.Unmarshal(text, &part)
		}
		if err == nil {
			err = mergeYAML(document, part.Content[0])
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	return yaml.Marshal(document)
})

// mergeYAML adds the entries of one mapping to another, keeping their order.
func mergeYAML(into, from *yaml.Node) error {
	if into.Kind != yaml.MappingNode || from.Kind != yaml.MappingNode {
		return fmt.Errorf("line %d sets what another part has set", from.Line)
	}
	existing := map[string]*yaml.Node{}
	for index := 0; index < len(into.Content); index += 2 {
		existing[into.Content[index].Value] = into.Content[index+1]
	}
	for index := 0; index < len(from.Content); index += 2 {
		key, value := from.Content[index], from.Content[index+1]
		if existing[key.Value] == nil {
			into.Content = append(into.Content, key, value)
		} else if err := mergeYAML(existing[key.Value], value); err != nil {
			return err
		}
	}
	return nil
}
