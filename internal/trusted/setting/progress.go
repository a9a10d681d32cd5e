package setting

import (
	"strings"
	"time"

	"blindrank/internal/platform/sqlerr"
)

// ParseProgress returns the time between notices of a statement's progress, or 0 for none.
func (v Values) ParseProgress() (time.Duration, error) {
	on, err := Values{Fallback: v.Progress}.ParseFallback() // for its spellings of a Boolean
	switch {
	case err == nil && on:
		return time.Second, nil
	case err == nil || v.Progress == "":
		return 0, nil
	}
	if interval, err := time.ParseDuration(strings.ReplaceAll(v.Progress, " ", "")); err == nil && interval >= 0 {
		return interval, nil
	}
	return 0, sqlerr.New(sqlerr.InvalidParameterValue, "Use on, off, or a time between notices, such as '500ms' or '5s'.",
		`invalid value for parameter "blindrank.progress": %q`, v.Progress)
}
