package sidecar

import "context"

// Under calls run under a role, and under a search_path unless that is "". It needs a
// transaction block, and a session that may SET ROLE to that role.
func (c *Conn) Under(ctx context.Context, role, path string, run func() error) error {
	before, err := JSON[struct{ Role, Path string }](ctx, c, `SELECT pg_catalog.json_build_object(
		'Role', pg_catalog.current_setting('role'), 'Path', pg_catalog.current_setting('search_path'))`)
	if err != nil {
		return err
	}
	const set = `SELECT pg_catalog.set_config('role', $1, true), pg_catalog.set_config('search_path', coalesce(nullif($2, ''), $3), true)`
	if err := c.Exchange(ctx, nil, Call(set, role, path, before.Path)...); err != nil {
		return err
	}
	if err := run(); err != nil {
		return err // and the rollback changes them back
	}
	return c.Exchange(ctx, nil, Call(set, before.Role, "", before.Path)...)
}
