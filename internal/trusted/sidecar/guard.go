package sidecar

import (
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
)

// guardSettings are the server's settings that the guards rely on: they read call stacks, which are translated.
var guardSettings = []string{"lc_messages=C"}

// refusalCode is the SQLSTATE of the notice with which a guard refuses a function.
// The function can catch the error that follows, but cannot take the notice back.
const refusalCode = "BR002"

// refusal returns the error that a guard's notice stands for, or nil for any other notice.
func refusal(notice *pgproto3.NoticeResponse) error {
	if notice.Code != refusalCode {
		return nil
	}
	return sqlerr.Unsupported(notice.Hint, "%s", notice.Message)
}
