// Package sqlerr makes the errors that clients see. They have the type of the
// errors that PostgreSQL sends, so both take one path to the client.
package sqlerr

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// SQLSTATEs, named as in PostgreSQL's errcodes.txt.
const (
	Warning                    = "01000"
	ConnectionFailure          = "08006"
	ResolutionUnknown          = "08007"
	ProtocolViolation          = "08P01"
	FeatureNotSupported        = "0A000"
	CardinalityViolation       = "21000"
	CharacterNotInRepertoire   = "22021"
	InvalidParameterValue      = "22023"
	RestrictViolation          = "23001"
	ForeignKeyViolation        = "23503"
	SerializationFailure       = "40001"
	DeadlockDetected           = "40P01"
	UniqueViolation            = "23505"
	ActiveTransaction          = "25001"
	ReadOnlyTransaction        = "25006"
	NoActiveTransaction        = "25P01"
	InFailedTransaction        = "25P02"
	InvalidStatementName       = "26000"
	InvalidAuthorization       = "28000"
	InvalidPassword            = "28P01"
	InvalidCursorName          = "34000"
	InvalidCatalogName         = "3D000"
	InsufficientPrivilege      = "42501"
	SyntaxError                = "42601"
	UndefinedObject            = "42704"
	UndefinedTable             = "42P01"
	UndefinedParameter         = "42P02"
	DuplicateCursor            = "42P03"
	DuplicatePreparedStatement = "42P05"
	TooManyConnections         = "53300"
	ConfigurationLimitExceeded = "53400"
	ProgramLimitExceeded       = "54000"
	StatementTooComplex        = "54001"
	NotInPrerequisiteState     = "55000"
	ObjectInUse                = "55006"
	LockNotAvailable           = "55P03"
	QueryCanceled              = "57014"
	AdminShutdown              = "57P01"
	CannotConnectNow           = "57P03"
	InternalError              = "XX000"
	DataCorrupted              = "XX001"
)

// New returns an error with a SQLSTATE, a hint (which may be empty) and a
// formatted message.
func New(code, hint, format string, args ...any) *pgconn.PgError {
	return &pgconn.PgError{
		Severity:            "ERROR",
		SeverityUnlocalized: "ERROR",
		Code:                code,
		Message:             fmt.Sprintf(format, args...),
		Hint:                hint,
	}
}

// Unsupported refuses something that PostgreSQL would accept.
func Unsupported(hint, format string, args ...any) *pgconn.PgError {
	return New(FeatureNotSupported, hint, format, args...)
}

// From returns the SQL error in err's chain, or err as an internal error.
func From(err error) *pgconn.PgError {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e
	}
	return New(InternalError, "", "%v", err)
}

// Is reports whether err carries the given SQLSTATE.
func Is(err error, code string) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && e.Code == code
}

// Fatal returns a copy of e that ends the client's session.
func Fatal(e *pgconn.PgError) *pgconn.PgError {
	e = new(*e)
	e.Severity, e.SeverityUnlocalized = "FATAL", "FATAL"
	return e
}

// Text words an error for a terminal or a log, with its hint.
func Text(err error) string {
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || e.Hint == "" || strings.Contains(err.Error(), e.Hint) {
		return err.Error()
	}
	return err.Error() + ". " + e.Hint
}

// Concurrent returns the error for a row that another transaction changed first.
func Concurrent() *pgconn.PgError {
	return New(SerializationFailure, "Run the transaction again.", "could not serialize access due to concurrent update")
}

// Transient reports whether an error may pass by itself: a peer is away, or busy.
func Transient(err error) bool {
	switch From(err).Code {
	case ConnectionFailure, ResolutionUnknown, AdminShutdown, TooManyConnections, ObjectInUse:
		return true
	}
	return false
}
