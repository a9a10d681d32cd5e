package fetch

import (
	"context"

	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/vault"
)

// chooseIndex decides whether an access reads the index that could serve it. It reports
// whether it has had that index built, so that the statement must be planned again.
func (r *Read) chooseIndex(ctx context.Context, access *plan.Access) (built bool, err error) {
	return false, nil
}

// byIndex returns an access's rows, unless its index turns out to be no way to get them.
func (r *Read) byIndex(ctx context.Context, access *plan.Access) (rows vault.Stream, served bool, err error) {
	return vault.Stream{}, false, nil
}
