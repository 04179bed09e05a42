// Package version says which build of Shoal is running. It touches nothing else.
package version

import (
	"runtime/debug"
	"strings"
)

// release is set at link time: -ldflags "-X shoal/internal/version.release=1.2.3".
var release string

// String returns the release number, or for any other build "dev" and the commit it was made from.
func String() string {
	if release != "" {
		return strings.TrimPrefix(release, "v")
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				return "dev-" + setting.Value[:min(len(setting.Value), 12)]
			}
		}
	}
	return "dev"
}
