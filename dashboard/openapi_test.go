package dashboard

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.yaml.in/yaml/v3"

	"shoal/dashboard/api"
)

// bodyTypes are what routes take and give.
var bodyTypes = []any{
	api.Cluster{}, api.Slots{}, api.Event{}, api.Plan{}, api.Throttle{}, api.StartNodes{}, api.Error{},
	api.Session{}, api.Login{}, api.PasswordChange{}, api.Account{}, api.Token{}, api.Sample{}, api.Backup{}, api.NodeSetting{},
	api.KeyPage{}, api.KeyValue{}, api.NotableKeys{}, api.SlowLog{}, api.ConsoleCommand{}, api.ConsoleReply{}, api.ProxyUser{},
}

type schema struct {
	Ref        string `yaml:"$ref"`
	Type       string
	Items      *schema
	Required   []string
	Properties map[string]schema
}

type description struct {
	Paths      map[string]map[string]any
	Components struct{ Schemas map[string]schema }
}

func servedDescription(t *testing.T) (parsed description, text string) {
	t.Helper()
	request := httptest.NewRequest(http.MethodGet, "http://localhost/api/v1/openapi.yaml", nil)
	request.RemoteAddr = "127.0.0.1:1"
	response := httptest.NewRecorder()
	newServer(Config{}, "test", nil).router().ServeHTTP(response, request)
	if err := yaml.Unmarshal(response.Body.Bytes(), &parsed); err != nil || response.Code != http.StatusOK {
		t.Fatalf("status %d, %v: %s", response.Code, err, response.Body)
	}
	return parsed, response.Body.String()
}

func TestOpenAPIListsExactlyTheRoutes(t *testing.T) {
	var routes, described []string
	for _, route := range newServer(Config{}, "test", nil).router().Routes() {
		if strings.HasPrefix(route.Path, apiPrefix) || slices.Contains(monitoringRoutes, route.Path) {
			routes = append(routes, route.Method+" "+regexp.MustCompile(`[:*](\w+)`).ReplaceAllString(route.Path, "{$1}"))
		}
	}
	parsed, _ := servedDescription(t)
	for path, methods := range parsed.Paths {
		for method := range methods {
			described = append(described, strings.ToUpper(method)+" "+path)
		}
	}
	slices.Sort(routes)
	slices.Sort(described)
	if difference := cmp.Diff(routes, described); difference != "" {
		t.Errorf("-routes +described:\n%s", difference)
	}
}

func TestOpenAPIReferencesResolve(t *testing.T) {
	_, text := servedDescription(t)
	var document struct{ Components map[string]map[string]any }
	if err := yaml.Unmarshal([]byte(text), &document); err != nil {
		t.Fatal(err)
	}
	for _, match := range regexp.MustCompile(`#/components/(\w+)/(\w+)`).FindAllStringSubmatch(text, -1) {
		if document.Components[match[1]][match[2]] == nil {
			t.Errorf("%s does not exist", match[0])
		}
	}
}

func TestOpenAPISchemasMatchTheTypes(t *testing.T) {
	parsed, _ := servedDescription(t)
	unchecked := maps.Clone(parsed.Components.Schemas)
	var check func(where string, goType reflect.Type, described schema)
	check = func(where string, goType reflect.Type, described schema) {
		if goType.Kind() == reflect.Pointer {
			goType = goType.Elem()
		}
		switch want := jsonType(goType); {
		case want == "array" && described.Items != nil:
			check(where+"[]", goType.Elem(), *described.Items)
			return
		case want == "any":
			return
		case want != "struct":
			if described.Type != want {
				t.Errorf("%s is described as %q, and is %s", where, described.Type, want)
			}
			return
		}
		name := goType.Name()
		if _, exists := parsed.Components.Schemas[name]; !exists || described.Ref != "#/components/schemas/"+name {
			t.Errorf("%s must refer to a schema named %s", where, name)
		}
		object, pending := unchecked[name]
		if delete(unchecked, name); !pending {
			return
		}
		properties := maps.Clone(object.Properties)
		for _, field := range reflect.VisibleFields(goType) {
			property, options, _ := strings.Cut(field.Tag.Get("json"), ",")
			if property == "" || property == "-" {
				continue
			}
			if required := !strings.Contains(options, "omit"); required != slices.Contains(object.Required, property) {
				t.Errorf("%s.%s: required should be %v", name, property, required)
			}
			check(name+"."+property, field.Type, properties[property])
			delete(properties, property)
		}
		for property := range properties {
			t.Errorf("%s.%s is described, and does not exist", name, property)
		}
	}
	for _, body := range bodyTypes {
		goType := reflect.TypeOf(body)
		check(goType.Name(), goType, schema{Ref: "#/components/schemas/" + goType.Name()})
	}
	for name := range unchecked {
		t.Errorf("schema %s describes no type in bodyTypes", name)
	}
}

func jsonType(goType reflect.Type) string {
	if goType == reflect.TypeFor[time.Time]() || goType == reflect.TypeFor[[]byte]() {
		return "string"
	}
	switch goType.Kind() {
	case reflect.String:
		return "string"
	case reflect.Bool:
		return "boolean"
	case reflect.Float32, reflect.Float64:
		return "number"
	case reflect.Slice, reflect.Array:
		return "array"
	case reflect.Map:
		return "object"
	case reflect.Struct:
		return "struct"
	case reflect.Interface:
		return "any"
	default:
		return "integer"
	}
}
