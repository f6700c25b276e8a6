import { MaxLength } from 'class-validator';
import { Field, Serializer, WriteOnly } from 'nestjs-relational-serializer';

/** What a client logs in with. */
@Serializer()
export class CredentialsDto {
  @Field() @MaxLength(50) username!: string;
  @Field() @WriteOnly() @MaxLength(200) password!: string;
}

/** What a client then sends as `Authorization: Bearer …`. */
@Serializer()
export class TokenDto {
  @Field() token!: string;
}
