package allow

import (
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
)

// alterations has the forms of ALTER TABLE that are allowed, and whether each
// needs the rows. On an empty shadow those would succeed blindly.
var alterations = map[pg.AlterTableType]bool{
	pg.AlterTableType_AT_AddColumn: true, pg.AlterTableType_AT_DropColumn: true, pg.AlterTableType_AT_AlterColumnType: true,
	pg.AlterTableType_AT_SetNotNull: true, pg.AlterTableType_AT_AddConstraint: true, pg.AlterTableType_AT_ValidateConstraint: true,
	pg.AlterTableType_AT_SetExpression: true,

	pg.AlterTableType_AT_ColumnDefault: false, pg.AlterTableType_AT_DropNotNull: false, pg.AlterTableType_AT_DropExpression: false,
	pg.AlterTableType_AT_DropConstraint: false, pg.AlterTableType_AT_AlterConstraint: false, pg.AlterTableType_AT_ChangeOwner: false,
	pg.AlterTableType_AT_AddIdentity: false, pg.AlterTableType_AT_SetIdentity: false, pg.AlterTableType_AT_DropIdentity: false,
	pg.AlterTableType_AT_SetStatistics: false, pg.AlterTableType_AT_SetStorage: false, pg.AlterTableType_AT_SetCompression: false,
	pg.AlterTableType_AT_SetRelOptions: false, pg.AlterTableType_AT_ResetRelOptions: false, pg.AlterTableType_AT_ReplicaIdentity: false,
	pg.AlterTableType_AT_ClusterOn: false, pg.AlterTableType_AT_DropCluster: false, pg.AlterTableType_AT_DisableRowSecurity: false,
}

// NeedsRows reports whether a form of ALTER TABLE must see the table's rows.
func NeedsRows(kind pg.AlterTableType) bool { return alterations[kind] }

func checkAlterations(s *query.Statement, alter *pg.AlterTableStmt) error {
	for _, command := range alter.Cmds {
		kind := command.GetAlterTableCmd().GetSubtype()
		_, known := alterations[kind]
		setsTableOptions := kind == pg.AlterTableType_AT_SetRelOptions && alter.Objtype != pg.ObjectType_OBJECT_INDEX
		if !known || setsTableOptions || alter.Objtype == pg.ObjectType_OBJECT_TYPE {
			return refuse(commandName(s) + " with " + strings.TrimPrefix(kind.String(), "AT_"))
		}
	}
	return nil
}
